/* The loops over a chunk of cells that are several times slower in NumPy. cell_loops.py describes the arguments. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define BATCH 8
#define AXES(i) _Pragma("GCC unroll 3") for (int i = 0; i < dim; i++)
#define LANES(l) for (int l = 0; l < BATCH; l++)

INLINE void affine_geometry_in(const int dim, int64_t count, int64_t width, const int32_t *cells, const int64_t *axes,
                               const double *points, int64_t batch_stride, int64_t entry_stride,
                               double *restrict inverses, double *restrict determinants) {
    for (int64_t first = 0; first < count; first += BATCH, inverses += batch_stride) {
        double a[3][3][BATCH], adjugate[3][3][BATCH], determinant[BATCH] = {0};
        LANES(l) {
            const int32_t *cell = cells + (first + l < count ? first + l : count - 1) * width;
            AXES(k) AXES(i) a[i][k][l] = points[(int64_t)cell[axes[k]] * dim + i] - points[(int64_t)cell[0] * dim + i];
        }
        AXES(i) AXES(k) LANES(l) {
            const int i1 = (i + 1) % dim, i2 = (i + 2) % dim, k1 = (k + 1) % dim, k2 = (k + 2) % dim;
            if (dim == 2) adjugate[k][i][l] = (i == k ? 1 : -1) * a[i1][k1][l];
            else adjugate[k][i][l] = a[i1][k1][l] * a[i2][k2][l] - a[i1][k2][l] * a[i2][k1][l];
        }
        AXES(k) LANES(l) determinant[l] += a[0][k][l] * adjugate[k][0][l];
        LANES(l) determinants[first + l] = determinant[l], determinant[l] = 1 / determinant[l];
        AXES(k) AXES(i) LANES(l) inverses[(k * dim + i) * entry_stride + l] = adjugate[k][i][l] * determinant[l];
    }
}

/* Inverts the Jacobians of affine cells. `cells` has `width` vertices in a row, and reference axis k runs from a cell's
first vertex to its vertex axes[k]. */
void affine_geometry(int64_t dim, int64_t count, int64_t width, const int32_t *cells, const int64_t *axes,
                     const double *points, int64_t batch_stride, int64_t entry_stride, double *inverses,
                     double *determinants) {
    if (dim == 2) affine_geometry_in(2, count, width, cells, axes, points, batch_stride, entry_stride, inverses, determinants);
    else affine_geometry_in(3, count, width, cells, axes, points, batch_stride, entry_stride, inverses, determinants);
}

/* sums[nodes[c, n], k] += values[c, n, k], where `strides` gives the steps of `values` along c, n and k. */
void add_to_nodes(int64_t count, int64_t width, int64_t columns, const int32_t *nodes, const double *values,
                  const int64_t *strides, double *restrict sums) {
    const int64_t by_cell = strides[0], by_node = strides[1], by_column = strides[2];
    for (int64_t c = 0; c < count; c++)
        for (int64_t n = 0; n < width; n++) {
            double *row = sums + nodes[c * width + n] * columns;
            for (int64_t k = 0; k < columns; k++) row[k] += values[c * by_cell + n * by_node + k * by_column];
        }
}
