"""The figures of both papers, and their claims put to the test."""
