/* A convolution of channels-last images, and what follows it while its rows are in the cache:
 *
 *     h = convolution(x) + bias,    y = onto + scale·(mix ? silu(h) @ mix : h).
 *
 * PANEL divides both numbers of channels. */

#include <stdlib.h>
#include <string.h>

#include "product.h"
#include "winograd.h"

typedef int whole_lanes __attribute__((vector_size(4 * LANES)));

/* As in compiled.py. Any of `mix`, `slopes`, `scale` and `onto` may be null. */
typedef struct {
    const float *weights, *bias, *mix;
    ptrdiff_t count, height, width, inputs, outputs;
    ptrdiff_t size, stride; /* of the kernel, which is padded if its size is 3 */
    ptrdiff_t growth;       /* 2 if each pixel gives 2x2, as in a transposed convolution */
    ptrdiff_t tiled;        /* whether the weights are at Winograd's points */
    const float *x, *scale, *onto;
    float *slopes, *y; /* `slopes` receives silu′(h) */
} layer;

/* A plane is padded by SKEW floats, or all 36 would compete for the same cache lines. */
enum { SKEW = 16, BATCH = 48, NOWHERE = -1 };

static inline lanes sigmoid(lanes h) {
    lanes t = h * -1.44269504f, most = (lanes){0} + 126.0f;
    whole_lanes sign = (whole_lanes)t & (int)0x80000000;
    whole_lanes far = (lanes)((whole_lanes)t ^ sign) > most;
    t = (lanes)((far & ((whole_lanes)most | sign)) | (~far & (whole_lanes)t));
    /* Adding 1.5·2²³ leaves the nearest whole number in the last bits. The rest takes the series
     * of 2^f. */
    lanes shifted = t + 12582912.0f, f = t - (shifted - 12582912.0f);
    lanes p = f * 1.5403530e-4f + 1.3333558e-3f;
    p = (((p * f + 9.6181291e-3f) * f + 5.5504109e-2f) * f + 0.24022651f) * f + 0.69314718f;
    p = p * f + 1.0f;
    return 1.0f / (1.0f + p * (lanes)(((whole_lanes)shifted + 127) << 23));
}

/* Takes rows of the convolution to the pixels of y at `places`. `spare` is as large as `rows`. */
static void finish(const layer *of, float *rows, float *spare, const ptrdiff_t *places, int count) {
    const ptrdiff_t outputs = of->outputs;
    const float *bias = of->bias, *scale = of->scale, *onto = of->onto, *mix = of->mix;
    float *slopes = of->slopes, *y = of->y;
    if (mix) {
        for (int r = 0; r < count; r++)
            for (ptrdiff_t c = 0; c < outputs; c += LANES) {
                lanes h = AT(rows + r * outputs + c) + AT(bias + c), gate = sigmoid(h);
                lanes active = AT(rows + r * outputs + c) = h * gate;
                if (slopes && places[r] != NOWHERE)
                    AT(slopes + places[r] * outputs + c) = gate + active * (1.0f - gate);
            }
        multiply(count, rows, mix, spare, outputs, outputs);
        rows = spare;
    }
    for (int r = 0; r < count; r++)
        for (ptrdiff_t c = 0; c < outputs && places[r] != NOWHERE; c += LANES) {
            const ptrdiff_t at = places[r] * outputs + c;
            lanes value = AT(rows + r * outputs + c);
            if (!mix) value += AT(bias + c);
            if (scale) value *= AT(scale + at);
            if (onto) value += AT(onto + at);
            AT(y + at) = value;
        }
}

static inline ptrdiff_t place(const layer *of, ptrdiff_t image, ptrdiff_t row, ptrdiff_t column) {
    int inside = row >= 0 && row < of->height && column >= 0 && column < of->width;
    return inside ? (image * of->height + row) * of->width + column : NOWHERE;
}

/* Pixels from `first` on, as a product of their neighbourhoods.
 * `weights` is a matrix of size²·inputs by growth²·outputs. */
static void take_pixels(const layer *of, ptrdiff_t first, int count, float *scratch) {
    const ptrdiff_t size = of->size, stride = of->stride, growth = of->growth, inputs = of->inputs;
    const ptrdiff_t down = of->height / stride, across = of->width / stride, margin = size == 3;
    const ptrdiff_t length = size * size * inputs, breadth = growth * growth * of->outputs;
    float *gathered = scratch, *rows = scratch + count * length;
    ptrdiff_t places[4 * count], *next = places;
    ptrdiff_t image = first / across / down, row = first / across % down, column = first % across;
    for (int p = 0; p < count; p++) {
        for (int i = 0; i < size; i++)
            for (int j = 0; j < size && size > 1; j++, gathered += inputs) {
                const ptrdiff_t top = row * stride - margin, left = column * stride - margin;
                const ptrdiff_t at = place(of, image, top + i, left + j);
                if (at == NOWHERE) memset(gathered, 0, inputs * sizeof(float));
                else memcpy(gathered, of->x + at * inputs, inputs * sizeof(float));
            }
        for (int i = 0; i < growth; i++)
            for (int j = 0; j < growth; j++)
                *next++ = (((image * down + row) * growth + i) * across + column) * growth + j;
        if (++column == across && (column = 0, ++row == down)) row = 0, image++;
    }
    const float *in = size > 1 ? scratch : of->x + first * inputs;
    multiply(count, in, of->weights, rows, length, breadth);
    finish(of, rows, rows + count * breadth, places, next - places);
}

/* Tiles of 4x4 pixels from `first` on. `weights` is 36 matrices of inputs by outputs. */
static void take_tiles(const layer *of, ptrdiff_t first, int count, float *scratch) {
    const ptrdiff_t inputs = of->inputs, outputs = of->outputs;
    const ptrdiff_t down = (of->height + 3) / 4, across = (of->width + 3) / 4;
    const ptrdiff_t in_plane = count * inputs + SKEW, out_plane = count * outputs + SKEW;
    float *in = scratch, *out = in + 36 * in_plane, *zeros = out + 36 * out_plane;
    float *rows = zeros + inputs;
    ptrdiff_t places[count][16];
    memset(zeros, 0, inputs * sizeof(float));
    for (int t = 0; t < count; t++) {
        const ptrdiff_t tile = first + t, image = tile / across / down;
        const ptrdiff_t top = tile / across % down * 4, left = tile % across * 4;
        const float *pixels[36];
        UNROLLED for (int i = -1; i < 5; i++)
            UNROLLED for (int j = -1; j < 5; j++) {
                ptrdiff_t at = place(of, image, top + i, left + j);
                pixels[6 * i + j + 7] = at == NOWHERE ? zeros : of->x + at * inputs;
                if (i >= 0 && i < 4 && j >= 0 && j < 4) places[t][4 * i + j] = at;
            }
        read_tile(pixels, inputs, in + t * inputs, in_plane);
    }
    for (int i = 0; i < 36; i++)
        multiply(count, in + i * in_plane, of->weights + i * outputs * inputs, out + i * out_plane,
                 inputs, outputs);
    for (int t = 0, tiles; t < count; t += tiles) {
        tiles = count - t < BATCH / 16 ? count - t : BATCH / 16;
        for (int k = 0; k < tiles; k++)
            write_tile(out + (t + k) * outputs, out_plane, outputs, rows + 16 * k * outputs);
        finish(of, rows, rows + BATCH * outputs, places[t], 16 * tiles);
    }
}

/* Returns 0, or 1 for lack of memory. */
int convolve(const layer *plan, const float *x, const float *scale, const float *onto,
             float *slopes, float *y, int threads) {
    layer of = *plan;
    of.x = x, of.scale = scale, of.onto = onto, of.slopes = slopes, of.y = y;
    ptrdiff_t all, group, floats;
    /* A group should fit the cache, but each group reads all the weights again. */
    if (of.tiled) {
        all = of.count * ((of.height + 3) / 4) * ((of.width + 3) / 4);
        group = of.inputs * of.outputs > 100 * 100 ? 18 : 12;
        group = all < group + ROWS ? all : group;
        floats = 36 * (group * (of.inputs + of.outputs) + 2 * SKEW);
        floats += of.inputs + 2 * BATCH * of.outputs;
    } else {
        all = of.count * (of.height / of.stride) * (of.width / of.stride);
        group = all <= 2 * BATCH ? all : BATCH;
        floats = group * (of.size * of.size * of.inputs + 8 * of.outputs);
    }
    if (!all) return 0;
    if (group * threads > all) group = (all + threads - 1) / threads;
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed)
    {
        float *scratch = aligned_alloc(64, floats * sizeof(float));
        failed = !scratch;
#pragma omp for schedule(static)
        for (ptrdiff_t first = 0; first < all; first += group) {
            const int count = all - first < group ? all - first : group;
            if (scratch) (of.tiled ? take_tiles : take_pixels)(&of, first, count, scratch);
        }
        free(scratch);
    }
    return failed;
}
