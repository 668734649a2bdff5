/* Workload A with a point in each SIMD lane. The number of points must be a multiple of the lanes. */
#define LANES (64 / sizeof(REAL))
#define EACH(i) _Pragma("GCC unroll 6") for (int i = 0; i < 3; i++)
typedef REAL Lanes __attribute__((vector_size(64), aligned(sizeof(REAL))));

void integrate(int points, const REAL *c, const REAL *mu_factor, const REAL *shares, const REAL *seeds,
               const Lanes *beta, const Lanes *mu, const Lanes *gamma, Lanes *infected) {
    const REAL ahead[4] = {DT / 2, DT / 2, DT, 0}, weight[4] = {DT / 6, DT / 3, DT / 3, DT / 6};
    for (unsigned p = 0; p < points / LANES; p++) {
        Lanes zero = {0}, s[3], x[3], recovery[3];
        EACH(i) { x[i] = zero + seeds[i]; s[i] = 1 - x[i]; recovery[i] = mu[p] * mu_factor[i]; }
        for (int step = 0; step < STEPS; step++) {
            Lanes ps[3], px[3], ns[3], nx[3], force[3];
            EACH(i) { ps[i] = ns[i] = s[i]; px[i] = nx[i] = x[i]; }
            _Pragma("GCC unroll 4") for (int stage = 0; stage < 4; stage++) {
                EACH(i) force[i] = beta[p] * (c[3 * i] * px[0] + c[3 * i + 1] * px[1] + c[3 * i + 2] * px[2]);
                EACH(i) {
                    Lanes fresh = ps[i] * force[i];
                    Lanes ds = gamma[p] * (1 - ps[i] - px[i]) - fresh, dx = fresh - recovery[i] * px[i];
                    ns[i] += weight[stage] * ds; nx[i] += weight[stage] * dx;
                    ps[i] = s[i] + ahead[stage] * ds; px[i] = x[i] + ahead[stage] * dx;
                }
            }
            EACH(i) { s[i] = ns[i]; x[i] = nx[i]; }
        }
        infected[p] = shares[0] * x[0] + shares[1] * x[1] + shares[2] * x[2];
    }
}
