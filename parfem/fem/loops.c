/* The loops over the entries of a rank's matrix that NumPy cannot do. loops.py describes the storage. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define ROW(p, i) for (int64_t p = a.starts[i], end = a.starts[i + 1]; p < end; p++)

typedef struct {
    int64_t rows, columns, block, column_block;
    int32_t *starts, *indices;
    double *values, *diagonal;
} Matrix;

typedef struct {
    int64_t count, row_width, column_width;
    const int32_t *row_nodes, *column_nodes; /* those beyond the matrix belong to other ranks, and are left out */
} Cells;

/* These build the sparsity pattern. A `list_` function writes the cells' columns in row i from position `next[i]` on,
and advances that. While the matrix has no indices, it only counts them. */

void list_rectangle(const Matrix *matrix, const Cells *cells, int32_t *next) {
    const Matrix a = *matrix;
    Cells c = *cells;
    for (; c.count > 0; c.count--, c.row_nodes += c.row_width, c.column_nodes += c.column_width)
        for (int m = 0; m < c.row_width; m++) {
            if (c.row_nodes[m] >= a.rows) continue;
            int32_t p = next[c.row_nodes[m]];
            for (int n = 0; n < c.column_width; n++) {
                if (c.column_nodes[n] >= a.columns) continue;
                if (a.indices) a.indices[p] = c.column_nodes[n];
                p++;
            }
            next[c.row_nodes[m]] = p;
        }
}

void list_triangle(const Matrix *matrix, const Cells *cells, int32_t *next) {
    const Matrix a = *matrix;
    const int64_t width = cells->row_width;
    for (const int32_t *nodes = cells->row_nodes, *last = nodes + cells->count * width; nodes < last; nodes += width)
        for (int m = 1; m < width; m++)
            for (int n = 0; n < m; n++) {
                int32_t i = nodes[m] < nodes[n] ? nodes[m] : nodes[n], j = nodes[m] ^ nodes[n] ^ i;
                if (j >= a.rows) continue;
                if (a.indices) a.indices[next[i]] = j;
                next[i]++;
            }
}

/* Removes the repeated columns from each row, and closes the gaps. `seen` has a zero for each column. */
void drop_repeats(const Matrix *matrix, int32_t *seen) {
    const Matrix a = *matrix;
    int32_t read = 0, kept = 0;
    for (int32_t i = 1; i <= a.rows; i++) {
        for (int32_t end = a.starts[i]; read < end; read++) {
            int32_t j = a.indices[kept] = a.indices[read];
            kept += seen[j] != i;
            seen[j] = i;
        }
        a.starts[i] = kept;
    }
}

void sort_rows(const Matrix *matrix) {
    const Matrix a = *matrix;
    for (int64_t i = 0; i < a.rows; i++)
        ROW(p, i) {
            int32_t j = a.indices[p];
            int64_t q = p;
            for (; q > a.starts[i] && a.indices[q - 1] > j; q--) a.indices[q] = a.indices[q - 1];
            a.indices[q] = j;
        }
}

/* Writes the pattern of the dofs, from that of the nodes. */
void expand_rows(const Matrix *matrix, int32_t *starts, int32_t *indices) {
    const Matrix a = *matrix;
    int32_t count = *starts++ = 0;
    for (int64_t i = 0; i < a.rows; i++)
        for (int r = 0; r < a.block; r++) {
            ROW(p, i) for (int s = 0; s < a.column_block; s++) indices[count++] = a.indices[p] * a.column_block + s;
            *starts++ = count;
        }
}

/* These add cell matrices. The cells must be among those that were listed. */

INLINE int64_t find(Matrix a, int32_t i, int32_t j) {
    int64_t p = a.starts[i];
    while (a.indices[p] != j) p++;
    return p;
}

INLINE void add_block(int height, int width, double *restrict target, int64_t target_stride,
                      const double *restrict source, int64_t source_stride) {
    for (int r = 0; r < height; r++)
        for (int s = 0; s < width; s++) target[r * target_stride + s] += source[r * source_stride + s];
}

INLINE void add_rectangles_of(Matrix a, const int64_t height, const int64_t width, Cells c, const double *source) {
    const int64_t stride = c.column_width * width;
    for (; c.count > 0; c.count--, c.row_nodes += c.row_width, c.column_nodes += c.column_width)
        for (int m = 0; m < c.row_width; m++, source += height * stride) {
            int32_t i = c.row_nodes[m];
            if (i >= a.rows) continue;
            int64_t first = a.starts[i], length = a.starts[i + 1] - first;
            for (int n = 0; n < c.column_width; n++) {
                if (c.column_nodes[n] >= a.columns) continue;
                double *target = a.values + (first * height + find(a, i, c.column_nodes[n]) - first) * width;
                add_block(height, width, target, length * width, source + n * width, stride);
            }
        }
}

void add_rectangles(const Matrix *a, const Cells *cells, const double *matrices) {
    if (a->block * a->column_block == 1) add_rectangles_of(*a, 1, 1, *cells, matrices);
    else add_rectangles_of(*a, a->block, a->column_block, *cells, matrices);
}

/* Symmetric matrices, A = U' + D + U. A row of U is read once, and used both as a row and, transposed, as a column. */

#define LARGEST_BLOCK 3
/* Calls the function with a constant block size, so that the compiler unrolls its loops. */
#define WITH_BLOCK(f, a, ...) \
    ((a)->block == 1 ? f(*(a), 1, __VA_ARGS__) : (a)->block == 2 ? f(*(a), 2, __VA_ARGS__) : f(*(a), 3, __VA_ARGS__))
#define EACH(r) for (int r = 0; r < b; r++)
/* A loop that goes up the rows must go back along each, or the processor stops fetching ahead: four times slower. */
#define ROW_BACKWARDS(p, i) for (int64_t p = a.starts[i + 1] - 1, first = a.starts[i]; p >= first; p--)
#define ZEROS {-0.0, -0.0, -0.0} /* adding these changes no bit, so the compiler may leave it out */

INLINE void add_triangles_of(Matrix a, const int b, Cells c, const double *source) {
    const int64_t size = c.row_width * b;
    for (const int32_t *nodes = c.row_nodes; c.count > 0; c.count--, nodes += c.row_width, source += size * size)
        for (int m = 0; m < c.row_width; m++) {
            if (nodes[m] >= a.rows) continue;
            add_block(b, b, a.diagonal + (int64_t)nodes[m] * b * b, b, source + (m * size + m) * b, size);
            for (int n = 0; n < m; n++) {
                if (nodes[n] >= a.rows) continue;
                int low = nodes[m] < nodes[n] ? m : n, high = m ^ n ^ low;
                double *target = a.values + find(a, nodes[low], nodes[high]) * b * b;
                add_block(b, b, target, b, source + (low * size + high) * b, size);
            }
        }
}

void add_triangles(const Matrix *a, const Cells *cells, const double *matrices) {
    WITH_BLOCK(add_triangles_of, a, *cells, matrices);
}

INLINE void scale_of(Matrix a, const int b, const double *s) {
    for (int64_t i = 0; i < a.rows; i++) {
        EACH(r) EACH(c) a.diagonal[(i * b + r) * b + c] *= s[i * b + r] * s[i * b + c];
        ROW(p, i) EACH(r) EACH(c) a.values[(p * b + r) * b + c] *= s[i * b + r] * s[(int64_t)a.indices[p] * b + c];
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
            int64_t j = a.indices[p];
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
        if (!from_zero) ROW(p, i) times(b, a.values + p * b * b, x + (int64_t)a.indices[p] * b, rest);
        EACH(r) rest[r] = rest[r] - load[i * b + r] - work[i * b + r], work[i * b + r] += load[i * b + r];
        times(b, inverse + i * b * b, rest, y); /* negated */
        ROW(p, i) transposed_times(b, a.values + p * b * b, y, work + (int64_t)a.indices[p] * b);
    }
    for (int64_t i = a.rows - 1; i >= 0; i--) { /* (D + U) x = load - U' y */
        double rest[LARGEST_BLOCK] = ZEROS, y[LARGEST_BLOCK] = ZEROS;
        ROW_BACKWARDS(p, i) times(b, a.values + p * b * b, x + (int64_t)a.indices[p] * b, rest);
        EACH(r) rest[r] = work[i * b + r] - rest[r], work[i * b + r] = 0;
        times(b, inverse + i * b * b, rest, y);
        EACH(r) x[i * b + r] = y[r];
    }
}

/* A symmetric Gauss-Seidel sweep for A x = load + work, with the inverses of D. It leaves `work` zero. */
void sweep(const Matrix *a, const double *inverse, const double *load, double *x, double *work, int64_t from_zero) {
    WITH_BLOCK(sweep_of, a, inverse, load, x, work, from_zero);
}
