/* Sparse matrices of small dense blocks, in compressed rows, for smoothed aggregation. blocks.py describes them. */
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define ROW(p, a, i) for (int64_t p = (a).starts[i], end = (a).starts[(i) + 1]; p < end; p++)
#define FOR(i, n) _Pragma("GCC unroll 6") for (int i = 0; i < (n); i++)
#define LARGEST_BLOCK 6

typedef struct {
    int64_t rows, height, width;
    int32_t *starts, *columns;
    double *values;
} Matrix;

/* Calls the function with constant sizes where they are those of elasticity, so that the compiler unrolls its loops. */
#define WITH_SIZES(f, height, width, ...)                        \
    (height == 3 && width == 6   ? f(3, 6, __VA_ARGS__)          \
     : height == 6 && width == 6 ? f(6, 6, __VA_ARGS__)          \
     : height == 2 && width == 3 ? f(2, 3, __VA_ARGS__)          \
     : height == 3 && width == 3 ? f(3, 3, __VA_ARGS__)          \
                                 : f(height, width, __VA_ARGS__))

/* Counts the blocks in each row of A B. `seen` has a zero for each column of B. */
void count_product(const Matrix *a, const Matrix *b, int32_t *seen, int32_t *counts) {
    for (int32_t i = 0; i < a->rows; i++) {
        int32_t count = 0;
        ROW(p, *a, i) ROW(q, *b, a->columns[p]) {
            count += seen[b->columns[q]] != i + 1;
            seen[b->columns[q]] = i + 1;
        }
        counts[i] = count;
    }
}

INLINE void product_of(const int inner, const int width, const int height, Matrix a, Matrix b, int32_t *positions,
                       Matrix c) {
    for (int64_t i = 0; i < a.rows; i++) {
        int32_t next = c.starts[i];
        ROW(p, a, i) ROW(q, b, a.columns[p]) {
            int32_t j = b.columns[q];
            if (positions[j] < c.starts[i]) c.columns[positions[j] = next++] = j;
            const double *restrict left = a.values + p * height * inner, *restrict right = b.values + q * inner * width;
            double *restrict sum = c.values + (int64_t)positions[j] * height * width;
            for (int r = 0; r < height; r++) FOR(k, inner) FOR(s, width)
                sum[r * width + s] += left[r * inner + k] * right[k * width + s];
        }
    }
}

/* C = A B, where C has its starts and zero values. `positions` has -1 for each column of B. */
void product(const Matrix *a, const Matrix *b, int32_t *positions, const Matrix *c) {
    WITH_SIZES(product_of, b->height, b->width, a->height, *a, *b, positions, *c);
}

/* Adds a block row times x to `sum`. */
INLINE void add_row(const int height, const int width, Matrix a, int64_t i, const double *x, double *restrict sum) {
    double parts[LARGEST_BLOCK * LARGEST_BLOCK] = {0};
    ROW(p, a, i) FOR(r, height) FOR(s, width)
        parts[r * width + s] += a.values[(p * height + r) * width + s] * x[(int64_t)a.columns[p] * width + s];
    FOR(r, height) FOR(s, width) sum[r] += parts[r * width + s];
}

INLINE void multiply_of(const int height, const int width, Matrix a, const double *x, double *restrict y) {
    for (int64_t i = 0; i < a.rows; i++) add_row(height, width, a, i, x, y + i * height);
}

/* y += A x */
void multiply(const Matrix *a, const double *x, double *y) { WITH_SIZES(multiply_of, a->height, a->width, *a, x, y); }

INLINE void multiply_transposed_of(const int height, const int width, Matrix a, const double *x, double *restrict y) {
    for (int64_t i = 0; i < a.rows; i++) ROW(p, a, i) FOR(r, height) FOR(s, width)
        y[(int64_t)a.columns[p] * width + s] += a.values[(p * height + r) * width + s] * x[i * height + r];
}

/* y += A' x */
void multiply_transposed(const Matrix *a, const double *x, double *y) {
    WITH_SIZES(multiply_transposed_of, a->height, a->width, *a, x, y);
}

INLINE void sweep_of(const int size, const int width, Matrix a, const double *inverse, const double *load, double *x) {
    for (int64_t step = 0; step < 2 * a.rows; step++) {
        int64_t i = step < a.rows ? step : 2 * a.rows - 1 - step;
        double residual[LARGEST_BLOCK];
        FOR(r, size) residual[r] = -load[i * size + r];
        add_row(size, width, a, i, x, residual);
        FOR(r, size) FOR(s, size) x[i * size + r] -= inverse[(i * size + r) * size + s] * residual[s];
    }
}

/* A symmetric Gauss-Seidel sweep for A x = load, with the inverses of the diagonal blocks. */
void sweep(const Matrix *a, const double *inverse, const double *load, double *x) {
    WITH_SIZES(sweep_of, a->height, a->width, *a, inverse, load, x);
}

/* Numbers the aggregates in `labels`, which start at -1. `strengths` has a number for each block, zero if it is weak.

A node whose strong neighbours are all free founds an aggregate with them. Each other node then joins the aggregate
of its strongest such neighbour. Other ranks' nodes are left out, and a node with no strong neighbour stays at -1. */
void aggregate(const Matrix *matrix, const double *strengths, int32_t *labels, int32_t *founded) {
    const Matrix a = *matrix;
    int32_t count = 0;
    for (int64_t i = 0; i < a.rows; i++) {
        int is_coupled = 0, is_free = labels[i] < 0;
        ROW(p, a, i) if (strengths[p] > 0) is_coupled = 1, is_free &= a.columns[p] >= a.rows || labels[a.columns[p]] < 0;
        if (!is_coupled || !is_free) continue;
        ROW(p, a, i) if (strengths[p] > 0 && a.columns[p] < a.rows) labels[a.columns[p]] = count;
        labels[i] = count++;
    }
    memcpy(founded, labels, a.rows * sizeof *labels);
    for (int64_t i = 0; i < a.rows; i++) {
        double strongest = 0;
        if (founded[i] < 0) ROW(p, a, i)
            if (strengths[p] > strongest && a.columns[p] < a.rows && founded[a.columns[p]] >= 0)
                strongest = strengths[p], labels[i] = founded[a.columns[p]];
    }
}
