/* Prints the single-precision multiply-adds that two threads can do in a nanosecond. */
#include <omp.h>
#include <stdio.h>

#ifdef __AVX512F__
typedef float vector __attribute__((vector_size(64)));
#else
typedef float vector __attribute__((vector_size(32)));
#endif

enum { THREADS = 2, CHAINS = 12, ROUNDS = 20000000, TRIALS = 5 };

int main(void) {
    volatile float sink = 0.5f;
    double best = 1e9;
    for (int trial = 0; trial < TRIALS; trial++) {
        double started = omp_get_wtime();
#pragma omp parallel num_threads(THREADS)
        {
            vector sums[CHAINS], zero = {0}, factor = zero + 0.5f, term = zero + sink;
            for (int chain = 0; chain < CHAINS; chain++) sums[chain] = term + (float)chain;
            for (int round = 0; round < ROUNDS; round++) {
#pragma GCC unroll 12
                for (int chain = 0; chain < CHAINS; chain++) sums[chain] = sums[chain] * factor + term;
            }
            for (int chain = 0; chain < CHAINS; chain++) sink = sums[chain][chain % 8];
        }
        double seconds = omp_get_wtime() - started;
        best = seconds < best ? seconds : best;
    }
    printf("%f\n", (double)THREADS * CHAINS * ROUNDS * sizeof(vector) / sizeof(float) / best / 1e9);
    return 0;
}
