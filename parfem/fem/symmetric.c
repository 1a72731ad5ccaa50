/* The loops of symmetric.py: a symmetric matrix of square blocks, of which only the upper triangle is stored.
 *
 * A = U' + D + U. A sweep reads a row of U once, and uses it both as a row and, transposed, as a column.
 */
#include <stdint.h>

#define LARGEST_BLOCK 3
#define INLINE static inline __attribute__((always_inline))
/* Calls the function with a constant block size, so that the compiler unrolls its loops. */
#define WITH_BLOCK(f, a, ...) \
    ((a)->block == 1 ? f(*(a), 1, __VA_ARGS__) : (a)->block == 2 ? f(*(a), 2, __VA_ARGS__) : f(*(a), 3, __VA_ARGS__))
#define EACH(r) for (int r = 0; r < b; r++)
#define ROW(p, i) for (int64_t p = a.starts[i], end = a.starts[i + 1]; p < end; p++)
/* A loop that goes up the rows must go back along each, or the processor stops fetching ahead: four times slower. */
#define ROW_BACKWARDS(p, i) for (int64_t p = a.starts[i + 1] - 1, first = a.starts[i]; p >= first; p--)
#define ZEROS {-0.0, -0.0, -0.0} /* adding these changes no bit, so the compiler may leave it out */

typedef struct {
    int64_t rows, block;
    int32_t *starts, *columns; /* of U, by blocks; a row's columns are in no order */
    double *values, *diagonal; /* the blocks of U and of D, each by rows */
} Matrix;

/* Lists each pair of nodes of a cell under the lower one, but for nodes from `rows` on, which other ranks own.
 * `next[i]` moves on by the pairs of row i. Without `columns`, that only counts them. */
void list_pairs(int64_t rows, int64_t cells, int64_t width, const int32_t *nodes, int32_t *next, int32_t *columns) {
    for (int64_t cell = 0; cell < cells; cell++, nodes += width)
        for (int m = 1; m < width; m++)
            for (int n = 0; n < m; n++) {
                int32_t i = nodes[m] < nodes[n] ? nodes[m] : nodes[n], j = nodes[m] ^ nodes[n] ^ i;
                if (j >= rows) continue;
                if (columns) columns[next[i]] = j;
                next[i]++;
            }
}

/* Drops the repeats in each row, and closes the gaps. `starts[i + 1]` is the end of row i; `seen` is all zero. */
void drop_repeats(int64_t rows, int32_t *starts, int32_t *columns, int32_t *seen) {
    int32_t read = 0, kept = 0;
    for (int32_t i = 1; i <= rows; i++) {
        for (int32_t end = starts[i]; read < end; read++) {
            int32_t j = columns[kept] = columns[read];
            kept += seen[j] != i;
            seen[j] = i;
        }
        starts[i] = kept;
    }
}

INLINE void add_block(const int b, double *restrict target, const double *restrict source, int64_t stride) {
    EACH(r) EACH(c) target[r * b + c] += source[r * stride + c];
}

INLINE void add_cells_of(Matrix a, const int b, int64_t cells, int64_t width, const int32_t *nodes, const double *cell) {
    const int64_t size = width * b;
    for (; cells > 0; cells--, nodes += width, cell += size * size)
        for (int m = 0; m < width; m++) {
            if (nodes[m] >= a.rows) continue;
            add_block(b, a.diagonal + (int64_t)nodes[m] * b * b, cell + (m * size + m) * b, size);
            for (int n = 0; n < m; n++) {
                if (nodes[n] >= a.rows) continue;
                int low = nodes[m] < nodes[n] ? m : n, high = m ^ n ^ low;
                int64_t p = a.starts[nodes[low]];
                while (a.columns[p] != nodes[high]) p++;
                add_block(b, a.values + p * b * b, cell + (low * size + high) * b, size);
            }
        }
}

/* The cells must be among those whose pairs were listed. */
void add_cells(const Matrix *a, int64_t cells, int64_t width, const int32_t *nodes, const double *matrices) {
    WITH_BLOCK(add_cells_of, a, cells, width, nodes, matrices);
}

INLINE void scale_of(Matrix a, const int b, const double *s) {
    for (int64_t i = 0; i < a.rows; i++) {
        EACH(r) EACH(c) a.diagonal[(i * b + r) * b + c] *= s[i * b + r] * s[i * b + c];
        ROW(p, i) EACH(r) EACH(c) a.values[(p * b + r) * b + c] *= s[i * b + r] * s[(int64_t)a.columns[p] * b + c];
    }
}

/* A = S A S, for a diagonal S. */
void scale(const Matrix *a, const double *s) { WITH_BLOCK(scale_of, a, s); }

/* y += M x */
INLINE void times(const int b, const double *restrict m, const double *restrict x, double *restrict y) {
    EACH(r) {
        double sum = m[r * b] * x[0];
        for (int c = 1; c < b; c++) sum += m[r * b + c] * x[c];
        y[r] += sum;
    }
}

/* y += M' x */
INLINE void transposed_times(const int b, const double *restrict m, const double *restrict x, double *restrict y) {
    EACH(c) {
        double sum = m[c] * x[0];
        for (int r = 1; r < b; r++) sum += m[r * b + c] * x[r];
        y[c] += sum;
    }
}

INLINE void multiply_of(Matrix a, const int b, const double *restrict x, const double *start, double *y) {
    for (int64_t i = a.rows - 1; i >= 0; i--) { /* upwards, so that a column adds only to rows that are set */
        double own[LARGEST_BLOCK], sum[LARGEST_BLOCK];
        EACH(r) own[r] = x[i * b + r], sum[r] = start ? start[i * b + r] : 0;
        times(b, a.diagonal + i * b * b, own, sum);
        ROW_BACKWARDS(p, i) {
            int64_t j = a.columns[p];
            times(b, a.values + p * b * b, x + j * b, sum);
            transposed_times(b, a.values + p * b * b, own, y + j * b);
        }
        EACH(r) y[i * b + r] = sum[r];
    }
}

/* y = start + A x. `start` may be y, or null for zero. */
void multiply(const Matrix *a, const double *x, const double *start, double *y) {
    WITH_BLOCK(multiply_of, a, x, start, y);
}

INLINE void sweep_of(Matrix a, const int b, const double *restrict inverse, const double *restrict load,
                     double *restrict x, double *restrict work, int64_t from_zero) {
    for (int64_t i = 0; i < a.rows; i++) { /* (U' + D) y = load - U x, leaving load - U' y in `work` */
        double rest[LARGEST_BLOCK] = ZEROS, y[LARGEST_BLOCK] = ZEROS;
        if (!from_zero) ROW(p, i) times(b, a.values + p * b * b, x + (int64_t)a.columns[p] * b, rest);
        EACH(r) rest[r] = rest[r] - load[i * b + r] - work[i * b + r], work[i * b + r] += load[i * b + r];
        times(b, inverse + i * b * b, rest, y); /* negated */
        ROW(p, i) transposed_times(b, a.values + p * b * b, y, work + (int64_t)a.columns[p] * b);
    }
    for (int64_t i = a.rows - 1; i >= 0; i--) { /* (D + U) x = load - U' y */
        double rest[LARGEST_BLOCK] = ZEROS, y[LARGEST_BLOCK] = ZEROS;
        ROW_BACKWARDS(p, i) times(b, a.values + p * b * b, x + (int64_t)a.columns[p] * b, rest);
        EACH(r) rest[r] = work[i * b + r] - rest[r], work[i * b + r] = 0;
        times(b, inverse + i * b * b, rest, y);
        EACH(r) x[i * b + r] = y[r];
    }
}

/* A symmetric Gauss-Seidel sweep for A x = load + work, with the inverses of D. It leaves `work` zero. */
void sweep(const Matrix *a, const double *inverse, const double *load, double *x, double *work, int64_t from_zero) {
    WITH_BLOCK(sweep_of, a, inverse, load, x, work, from_zero);
}
