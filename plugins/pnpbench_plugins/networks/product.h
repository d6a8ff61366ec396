/* The product of some rows with a matrix that is packed in panels of PANEL columns. */

#include <stddef.h>

/* LANES floats make a vector: 8, or 16 with AVX-512. Both give the same bits. */
typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define AT(pointer) (*(lanes *)(pointer))
#define UNROLLED _Pragma("GCC unroll 6")
#define INLINED static inline __attribute__((always_inline))

/* ROWS by VECTORS of sums fill the registers. */
enum { PANEL = 16, ROWS = 6, VECTORS = LANES / 4 };

/* A network's weights outgrow the cache, so it fetches from `later`, in steps of `pace`. */
INLINED void multiply_block(int rows, int vectors, const float *in, const float *panels,
                            const char *later, ptrdiff_t pace, float *out, ptrdiff_t inputs,
                            ptrdiff_t outputs) {
    lanes sums[ROWS][VECTORS] = {0};
    for (ptrdiff_t c = 0; c < inputs; c++) {
        lanes weights[VECTORS];
        UNROLLED for (int v = 0; v < vectors; v++) {
            weights[v] = AT(panels + (v * LANES / PANEL * inputs + c) * PANEL + v * LANES % PANEL);
            if (v * LANES % PANEL == 0) __builtin_prefetch(later += pace, 0, 2);
        }
        UNROLLED for (int r = 0; r < rows; r++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[r][v] += in[r * inputs + c] * weights[v];
    }
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < vectors; v++) AT(out + r * outputs + v * LANES) = sums[r][v];
}

INLINED void multiply_columns(int vectors, int count, const float *in, const float *panels,
                              float *out, ptrdiff_t inputs, ptrdiff_t outputs) {
    /* The blocks of rows share the fetching of the next panels between them. */
    const char *later = (const char *)(panels + vectors * LANES * inputs);
    const ptrdiff_t blocks = (count + ROWS - 1) / ROWS, pace = (4 * PANEL + blocks - 1) / blocks;
    int t = 0;
#define TAKE(rows)                                                                                \
    for (int left; (left = count - t - rows) >= 0 && (left != 2 || rows < ROWS);                  \
         t += rows, later += vectors * LANES / PANEL * inputs * pace)                             \
        multiply_block(rows, vectors, in + t * inputs, panels, later, pace, out + t * outputs,    \
                       inputs, outputs);
    TAKE(ROWS) TAKE(4) TAKE(1)
}

/* `weights` is outputs/PANEL x inputs x PANEL. Each size of block gets code of its own, so that its
 * sums stay in registers. */
static __attribute__((noinline)) void multiply(int count, const float *in, const float *weights,
                                               float *out, ptrdiff_t inputs, ptrdiff_t outputs) {
    ptrdiff_t o = 0;
#define SPAN(vectors)                                                                             \
    for (ptrdiff_t left; vectors <= VECTORS && (left = (outputs - o) / LANES - vectors) >= 0 &&   \
                         (left != 1 || vectors < 3); o += vectors * LANES)                        \
        multiply_columns(vectors, count, in, weights + o * inputs, out + o, inputs, outputs);
    SPAN(4) SPAN(3) SPAN(2) SPAN(1)
}
