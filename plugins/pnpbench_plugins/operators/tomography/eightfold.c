/* A sparse product with eight columns, one in each lane of a register, between two shuffles. */

#include <stddef.h>
#include <stdint.h>

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));

/* Several sums hide an addition's latency. The matrix outgrows the cache, so it is fetched ahead. */
enum { SUMS = 8, AHEAD = 512 };

/* y[i] is the sum of x over row i of `places`, where a negative place stands for nothing. */
void shuffle(const float *x, const int32_t *places, float *y, int rows, int repeats, int threads) {
#pragma omp parallel for num_threads(threads) schedule(static)
    for (ptrdiff_t i = 0; i < rows; i++) {
        float sum = 0;
        for (ptrdiff_t k = i * repeats; k < (i + 1) * repeats; k++)
            if (places[k] >= 0) sum += x[places[k]];
        y[i] = sum;
    }
}

void multiply(const int32_t *starts, const int32_t *columns, const float *values, const lanes *x,
              lanes *y, int rows, int threads) {
#pragma omp parallel for num_threads(threads) schedule(dynamic, 256)
    for (ptrdiff_t row = 0; row < rows; row++) {
        lanes sum[SUMS] = {0};
        ptrdiff_t k = starts[row];
        const ptrdiff_t end = starts[row + 1];
        for (; k + SUMS <= end; k += SUMS) {
            __builtin_prefetch(columns + k + AHEAD);
            __builtin_prefetch(values + k + AHEAD);
#pragma GCC unroll 8
            for (int i = 0; i < SUMS; i++) sum[i] += values[k + i] * x[columns[k + i]];
        }
        for (; k < end; k++) sum[0] += values[k] * x[columns[k]];
        y[row] = (sum[0] + sum[1]) + (sum[2] + sum[3]) + ((sum[4] + sum[5]) + (sum[6] + sum[7]));
    }
}
