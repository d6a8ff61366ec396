/* The transforms of Winograd's F(4x4, 3x3) (Lavin and Gray 2016), which takes a quarter of a
 * convolution's multiplications. compiled.py defines the points A and B. */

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

/* From 6x6 pixels to a row in each of 36 planes. */
static void read_tile(const float *const *pixels, ptrdiff_t channels, float *planes,
                      ptrdiff_t plane) {
    for (ptrdiff_t c = 0; c < channels; c += LANES) {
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

/* From a row in each of 36 planes to 16 rows, one for each of 4x4 pixels. */
static void write_tile(const float *planes, ptrdiff_t plane, ptrdiff_t channels, float *rows) {
    for (ptrdiff_t c = 0; c < channels; c += LANES) {
        lanes m[36];
        UNROLLED for (int j = 0; j < 6; j++) {
            UNROLLED for (int i = 0; i < 6; i++)
                m[6 * i + j] = AT(planes + (6 * i + j) * plane + c);
            to_pixels(m + j, 6);
        }
        UNROLLED for (int i = 0; i < 4; i++) {
            to_pixels(m + 6 * i, 1);
            UNROLLED for (int j = 0; j < 4; j++)
                AT(rows + (4 * i + j) * channels + c) = m[6 * i + j];
        }
    }
}
