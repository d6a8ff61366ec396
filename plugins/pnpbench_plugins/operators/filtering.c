/* A circular convolution by FFTs of radix 2, for sides that are powers of two from 8 up.
 *
 * The kernel is real, so two planes pass as the parts of one complex image. Each butterfly is of
 * whole rows, and the spectrum stays transposed and in bit-reversed order. */

#include <immintrin.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
typedef struct { lanes re, im; } complex_lanes;
typedef struct { float *re, *im; } image;

#define AT(pointer) (*(lanes *)(pointer))
#define LOAD(x, at) ((complex_lanes){AT(x.re + (at)), AT(x.im + (at))})
#define STORE(x, at, value) (AT(x.re + (at)) = (value).re, AT(x.im + (at)) = (value).im)
#define UNROLLED _Pragma("GCC unroll 4")
#define INLINED static inline __attribute__((always_inline))

/* Rows are padded by this many floats, or those of a butterfly would share their cache lines. */
enum { SKEW = 16 };

/* `turn` is the cosine and sine of a twiddle. The inverse undoes the forward one, but for a 2. */
INLINED void butterfly(complex_lanes *a, complex_lanes *b, const float *turn, int inverse) {
    const float c = turn[0], s = turn[1];
    complex_lanes v = *b;
    if (inverse) v = (complex_lanes){v.re * c + v.im * s, v.im * c - v.re * s};
    const complex_lanes d = {a->re - v.re, a->im - v.im};
    *a = (complex_lanes){a->re + v.re, a->im + v.im};
    *b = inverse ? d : (complex_lanes){d.re * c - d.im * s, d.im * c + d.re * s};
}

/* The stages that join rows `half` and 2·`half` apart, or the first of those alone. */
INLINED void stages(image x, ptrdiff_t rows, ptrdiff_t columns, const float *turns, ptrdiff_t half,
                    int both, int inverse) {
    const ptrdiff_t pitch = columns + SKEW, step = half * pitch, points = both ? 4 : 2;
    for (ptrdiff_t block = 0; block < rows; block += points * half)
        for (ptrdiff_t k = 0; k < half; k++) {
            const float *near = turns + k * rows / half, *far = turns + k * rows / half / 2;
            const float own[] = {near[0], near[1], far[0], far[1], far[1], -far[0]};
            for (ptrdiff_t at = (block + k) * pitch, end = at + columns; at < end; at += 8) {
                complex_lanes v[4];
                UNROLLED for (int i = 0; i < points; i++) v[i] = LOAD(x, at + i * step);
                if (both && !inverse)
                    butterfly(v, v + 2, own + 2, 0), butterfly(v + 1, v + 3, own + 4, 0);
                butterfly(v, v + 1, own, inverse);
                if (both) butterfly(v + 2, v + 3, own, inverse);
                if (both && inverse)
                    butterfly(v, v + 2, own + 2, 1), butterfly(v + 1, v + 3, own + 4, 1);
                UNROLLED for (int i = 0; i < points; i++) STORE(x, at + i * step, v[i]);
            }
        }
}

static void transform(image x, ptrdiff_t rows, ptrdiff_t columns, const float *turns) {
    ptrdiff_t half = rows / 4;
    for (; half; half /= 4) stages(x, rows, columns, turns, half, 1, 0);
    if (__builtin_ctzl(rows) % 2) stages(x, rows, columns, turns, 1, 0, 0);
}

static void transform_back(image x, ptrdiff_t rows, ptrdiff_t columns, const float *turns) {
    ptrdiff_t half = 1;
    if (__builtin_ctzl(rows) % 2) stages(x, rows, columns, turns, half++, 0, 1);
    for (; half < rows; half *= 4) stages(x, rows, columns, turns, half, 1, 1);
}

static void transpose(const float *from, float *to, ptrdiff_t rows, ptrdiff_t columns) {
    const ptrdiff_t in = columns + SKEW, out = rows + SKEW;
    for (ptrdiff_t r = 0; r < rows; r += 8)
        for (ptrdiff_t c = 0; c < columns; c += 4) {
            const float *at = from + r * in + c;
            __m256 v[4];
            UNROLLED for (int i = 0; i < 4; i++)
                v[i] = _mm256_loadu2_m128(at + (i + 4) * in, at + i * in);
            const __m256 a = _mm256_unpacklo_ps(v[0], v[1]), b = _mm256_unpacklo_ps(v[2], v[3]);
            const __m256 d = _mm256_unpackhi_ps(v[0], v[1]), e = _mm256_unpackhi_ps(v[2], v[3]);
            AT(to + c * out + r) = _mm256_shuffle_ps(a, b, 0x44);
            AT(to + (c + 1) * out + r) = _mm256_shuffle_ps(a, b, 0xEE);
            AT(to + (c + 2) * out + r) = _mm256_shuffle_ps(d, e, 0x44);
            AT(to + (c + 3) * out + r) = _mm256_shuffle_ps(d, e, 0xEE);
        }
}

/* `gain` is the real and then the imaginary part of the transfer function, as the spectrum lies.
 * `down` and `across` hold the twiddles of each axis. Returns 0, or 1 for lack of memory. */
int filter(const float *x, float *y, const float *gain, const float *down, const float *across,
           ptrdiff_t count, ptrdiff_t channels, ptrdiff_t height, ptrdiff_t width) {
    const ptrdiff_t area = height * width, room = (height + SKEW) * (width + SKEW) + SKEW;
    float *scratch = aligned_alloc(64, 4 * room * sizeof(float));
    if (!scratch) return 1;
    const image pixels = {scratch, scratch + room};
    const image turned = {scratch + 2 * room, scratch + 3 * room};
    for (ptrdiff_t plane = 0, planes; plane < count * channels; plane += planes) {
        planes = plane % channels + 1 < channels ? 2 : 1; /* no image rounds another */
        if (planes == 1) memset(pixels.im, 0, room * sizeof(float));
        for (ptrdiff_t row = 0; row < planes * height; row++)
            memcpy(scratch + (row >= height) * room + (row & (height - 1)) * (width + SKEW),
                   x + plane * area + row * width, width * sizeof(float));
        transform(pixels, height, width, down);
        transpose(pixels.re, turned.re, height, width);
        transpose(pixels.im, turned.im, height, width);
        transform(turned, width, height, across);
        for (ptrdiff_t row = 0; row < width; row++)
            for (ptrdiff_t c = 0; c < height; c += 8) {
                const complex_lanes v = LOAD(turned, row * (height + SKEW) + c);
                const lanes re = AT(gain + row * height + c);
                const lanes im = AT(gain + area + row * height + c);
                const complex_lanes product = {v.re * re - v.im * im, v.re * im + v.im * re};
                STORE(turned, row * (height + SKEW) + c, product);
            }
        transform_back(turned, width, height, across);
        transpose(turned.re, pixels.re, width, height);
        transpose(turned.im, pixels.im, width, height);
        transform_back(pixels, height, width, down);
        for (ptrdiff_t row = 0; row < planes * height; row++)
            memcpy(y + plane * area + row * width,
                   scratch + (row >= height) * room + (row & (height - 1)) * (width + SKEW),
                   width * sizeof(float));
    }
    free(scratch);
    return 0;
}
