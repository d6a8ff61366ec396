/* A padded 3x3 convolution of channels-last images by Winograd's F(4x4, 3x3) (Lavin and Gray 2016).
 * It takes a quarter of the multiplications. winograd.py defines the points A and B. */

#include <stddef.h>
#include <stdlib.h>

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
#define AT(pointer) (*(lanes *)(pointer))
#define UNROLLED _Pragma("GCC unroll 6")

/* ROWS tiles by PANEL outputs fill the registers, and GROUP tiles the cache. A plane is padded by
 * SKEW floats, or all 36 would compete for the same cache lines. */
enum { LANES = 8, PANEL = 16, ROWS = 6, GROUP = 12, SKEW = 16 };

typedef struct { ptrdiff_t image, top, left; } corner;

static inline void to_points(lanes *d, int by) {
    lanes d0 = d[0], d1 = d[by], d2 = d[2 * by], d3 = d[3 * by], d4 = d[4 * by], d5 = d[5 * by];
    lanes even_a = d4 - B * B * d2, odd_a = d3 - B * B * d1;
    lanes even_b = d4 - A * A * d2, odd_b = d3 - A * A * d1;
    d[0] = A * A * B * B * d0 - (A * A + B * B) * d2 + d4;
    d[by] = even_a + A * odd_a, d[2 * by] = even_a - A * odd_a;
    d[3 * by] = even_b + B * odd_b, d[4 * by] = even_b - B * odd_b;
    d[5 * by] = A * A * B * B * d1 - (A * A + B * B) * d3 + d5;
}

static inline void to_pixels(lanes *m, int by) {
    lanes even_a = m[by] + m[2 * by], odd_a = m[by] - m[2 * by];
    lanes even_b = m[3 * by] + m[4 * by], odd_b = m[3 * by] - m[4 * by];
    m[0] += even_a + even_b;
    m[by] = A * odd_a + B * odd_b;
    m[2 * by] = A * A * even_a + B * B * even_b;
    m[3 * by] = A * A * A * odd_a + B * B * B * odd_b + m[5 * by];
}

static void read_tile(const float *x, corner at, int height, int width, int channels,
                      const float *zeros, float *planes, ptrdiff_t plane) {
    const float *pixels[36];
    for (int i = 0; i < 36; i++) {
        ptrdiff_t row = at.top + i / 6 - 1, column = at.left + i % 6 - 1;
        int inside = row >= 0 && row < height && column >= 0 && column < width;
        pixels[i] = inside ? x + ((at.image * height + row) * width + column) * channels : zeros;
    }
    for (int c = 0; c < channels; c += LANES) {
        lanes d[36];
        UNROLLED for (int j = 0; j < 6; j++) {
            UNROLLED for (int i = 0; i < 6; i++) d[6 * i + j] = AT(pixels[6 * i + j] + c);
            to_points(d + j, 6);
        }
        UNROLLED for (int i = 0; i < 6; i++) {
            to_points(d + 6 * i, 1);
            UNROLLED for (int j = 0; j < 6; j++)
                AT(planes + (6 * i + j) * plane + c) = d[6 * i + j];
        }
    }
}

static void write_tile(float *y, corner at, int height, int width, int channels,
                       const float *bias, const float *planes, ptrdiff_t plane) {
    y += ((at.image * height + at.top) * width + at.left) * channels;
    for (int c = 0; c < channels; c += LANES) {
        lanes m[36];
        UNROLLED for (int j = 0; j < 6; j++) {
            UNROLLED for (int i = 0; i < 6; i++)
                m[6 * i + j] = AT(planes + (6 * i + j) * plane + c);
            to_pixels(m + j, 6);
        }
        UNROLLED for (int i = 0; i < 4; i++) {
            to_pixels(m + 6 * i, 1);
            UNROLLED for (int j = 0; j < 4; j++)
                if (at.top + i < height && at.left + j < width)
                    AT(y + ((ptrdiff_t)i * width + j) * channels + c) = m[6 * i + j] + AT(bias + c);
        }
    }
}

static void multiply(const float *tiles, const float *panel, float *out, ptrdiff_t inputs,
                     ptrdiff_t outputs) {
    lanes low[ROWS] = {0}, high[ROWS] = {0};
    for (int c = 0; c < inputs; c++) {
        lanes first = AT(panel + c * PANEL), second = AT(panel + c * PANEL + LANES);
        UNROLLED for (int r = 0; r < ROWS; r++) {
            low[r] += tiles[r * inputs + c] * first;
            high[r] += tiles[r * inputs + c] * second;
        }
    }
    UNROLLED for (int r = 0; r < ROWS; r++)
        AT(out + r * outputs) = low[r], AT(out + r * outputs + LANES) = high[r];
}

static inline corner corner_of(ptrdiff_t tile, ptrdiff_t down, ptrdiff_t across) {
    return (corner){tile / across / down, tile / across % down * 4, tile % across * 4};
}

/* `weights` is 36 x outputs/PANEL x inputs x PANEL, and LANES divides `inputs`.
 * Returns 0, or 1 for lack of memory. */
int convolve(const float *x, const float *weights, const float *bias, float *y, int count,
             int height, int width, int inputs, int outputs, int threads) {
    const ptrdiff_t down = (height + 3) / 4, across = (width + 3) / 4, all = count * down * across;
    const ptrdiff_t in_plane = GROUP * inputs + SKEW, out_plane = GROUP * outputs + SKEW;
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed)
    {
        float *in = aligned_alloc(64, (37 * in_plane + 36 * out_plane) * sizeof(float));
        failed = !in;
#pragma omp for schedule(static)
        for (ptrdiff_t first = 0; first < all; first += GROUP) {
            if (!in) continue;
            float *zeros = in + 36 * in_plane, *out = zeros + in_plane;
            const int tiles = all - first < GROUP ? all - first : GROUP;
            for (int c = 0; c < inputs; c++) zeros[c] = 0;
            /* Tiles that fill up the last ROWS repeat the last one, and are not written. */
            for (int t = 0; t < tiles || t % ROWS; t++)
                read_tile(x, corner_of(first + (t < tiles ? t : tiles - 1), down, across), height,
                          width, inputs, zeros, in + t * inputs, in_plane);
            for (int i = 0; i < 36; i++)
                for (int o = 0; o < outputs; o += PANEL)
                    for (int t = 0; t < tiles; t += ROWS)
                        multiply(in + i * in_plane + t * inputs,
                                 weights + ((ptrdiff_t)i * outputs + o) * inputs,
                                 out + i * out_plane + t * outputs + o, inputs, outputs);
            for (int t = 0; t < tiles; t++)
                write_tile(y, corner_of(first + t, down, across), height, width, outputs, bias,
                           out + t * outputs, out_plane);
        }
        free(in);
    }
    return failed;
}
