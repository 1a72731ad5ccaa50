/* The loops over a vector field's nodes, between PETSc's vectors and the arrays of cells.c. DIM is defined before. */
#include <stdint.h>

#define NODES(n) for (int64_t n = 0; n < nodes; n++)
#define AXES(i) _Pragma("GCC unroll 4") for (int i = 0; i < DIM; i++)
typedef float Node __attribute__((vector_size(16), aligned(4)));

/* x = scale * vector */
void spread(int64_t nodes, const double (*scale)[DIM], const double (*vector)[DIM], double (*restrict x)[4]) {
    NODES(n) AXES(i) x[n][i] = scale[n][i] * vector[n][i];
}

/* vector = start + scale * y, and then y = 0. `start` may be the vector, or null for zero. */
void collect(int64_t nodes, const double (*scale)[DIM], double (*restrict y)[4], const double (*start)[DIM],
             double (*vector)[DIM]) {
    NODES(n) AXES(i) {
        vector[n][i] = (start ? start[n][i] : 0) + scale[n][i] * y[n][i];
        y[n][i] = 0;
    }
}

/* Chebyshev's iteration in single precision. `inverse` holds the columns of the inverses of the diagonal blocks. */

/* Inverts `factor` times each block. A singular one gives numbers that the outer iteration reports. */
void invert(int64_t nodes, double factor, const double (*blocks)[DIM][DIM], Node (*restrict inverse)[DIM]) {
    NODES(n) {
        const double (*a)[DIM] = blocks[n];
        double cofactors[DIM][DIM], determinant = 0;
        AXES(i) AXES(j) {
            const int i1 = (i + 1) % DIM, i2 = (i + 2) % DIM, j1 = (j + 1) % DIM, j2 = (j + 2) % DIM;
            cofactors[i][j] = DIM == 2 ? (i == j ? 1 : -1) * a[i1][j1] : a[i1][j1] * a[i2][j2] - a[i1][j2] * a[i2][j1];
        }
        AXES(j) determinant += a[0][j] * cofactors[0][j];
        AXES(i) AXES(j) inverse[n][i][j] = cofactors[i][j] * (1 / (factor * determinant));
    }
}

static inline Node times(const Node *columns, Node x) {
    Node sum = columns[0] * x[0];
    AXES(i) if (i) sum += columns[i] * x[i];
    return sum;
}

/* residual = size * weights * load, and sum = step = gain * inverse residual */
void first_step(int64_t nodes, const Node (*inverse)[DIM], double gain, double size, const double (*weights)[DIM],
                const double (*load)[DIM], Node *restrict residual, Node *restrict step, Node *restrict sum) {
    NODES(n) {
        Node r = {0};
        AXES(i) r[i] = size * weights[n][i] * load[n][i];
        residual[n] = r;
        sum[n] = step[n] = (float)gain * times(inverse[n], r);
    }
}

/* Updates the residual, the step and the sum. `product` is the matrix times the last step, and is left zero. */
void next_step(int64_t nodes, const Node (*inverse)[DIM], double gain, double momentum, Node *restrict product,
               Node *restrict residual, Node *restrict step, Node *restrict sum) {
    NODES(n) {
        residual[n] -= product[n];
        product[n] = (Node){0};
        step[n] = (float)momentum * step[n] + (float)gain * times(inverse[n], residual[n]);
        sum[n] += step[n];
    }
}

/* result = size * weights * sum */
void finish(int64_t nodes, double size, const double (*weights)[DIM], const Node *sum, double (*restrict result)[DIM]) {
    NODES(n) AXES(i) result[n][i] = size * weights[n][i] * sum[n][i];
}
