/* Cholesky factors of many small submatrices, each stored by rows from its first entry on. schwarz.py drives this. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    const int64_t *starts; /* of the matrix's rows */
    const int32_t *columns;
    const double *values;
} Rows;

typedef struct {
    int64_t count;
    const int64_t *starts; /* of each patch in `dofs` */
    int32_t *dofs;
    int64_t *offsets; /* of each patch dof's row in `factors`; the row ends with the inverse of its diagonal entry */
    float *factors;
} Patches;

#define EACH_ENTRY(e, row) for (int64_t e = a->starts[row]; e < a->starts[(row) + 1]; e++)
#define OUTSIDE (-1)
#define UNSEEN (-2)

/* Lists a patch's dofs breadth first from its last one, and leaves their positions in `position`. */
static void search(const Rows *a, int32_t *dofs, int32_t size, int32_t *position, int32_t *queue) {
    int32_t done = 0, found = 0;
    for (int32_t i = 0; i < size; i++) position[dofs[i]] = UNSEEN;
    for (int32_t seed = size - 1; seed >= 0; seed--) {
        if (position[dofs[seed]] != UNSEEN) continue;
        position[dofs[seed]] = found;
        queue[found++] = dofs[seed];
        for (; done < found && found < size; done++)
            EACH_ENTRY(e, queue[done]) if (position[a->columns[e]] == UNSEEN) {
                position[a->columns[e]] = found;
                queue[found++] = a->columns[e];
            }
    }
    memcpy(dofs, queue, size * sizeof *dofs);
}

/* Orders each patch by reverse Cuthill-McKee, and sets the offsets. Each `position` is OUTSIDE, before and after. */
void order(const Rows *a, const Patches *p, int32_t *position, int32_t *queue, int64_t dense_size) {
    for (int64_t k = 0; k < p->count; k++) {
        int32_t *dofs = p->dofs + p->starts[k], size = p->starts[k + 1] - p->starts[k];
        int64_t *offsets = p->offsets + p->starts[k];
        if (size <= dense_size) {
            for (int32_t i = 0; i < size; i++) offsets[i + 1] = offsets[i] + i + 1;
            continue;
        }
        search(a, dofs, size, position, queue); /* this one only finds an end of the patch */
        search(a, dofs, size, position, queue);
        for (int32_t i = 0; i < size; i++) position[dofs[i] = queue[size - 1 - i]] = i;
        for (int32_t i = 0; i < size; i++) {
            int32_t first = i;
            EACH_ENTRY(e, dofs[i])
                if ((uint32_t)position[a->columns[e]] < (uint32_t)first) first = position[a->columns[e]];
            offsets[i + 1] = offsets[i] + i + 1 - first;
        }
        for (int32_t i = 0; i < size; i++) position[dofs[i]] = OUTSIDE;
    }
}

static inline double dot(const double *x, const double *y, int32_t from, int32_t to) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int32_t j = from; j < to; j++) sum += x[j] * y[j];
    return sum;
}

/* The offset at which column 0 of row i would be, and the row's first column. */
#define ORIGIN(i) (offsets[(i) + 1] - 1 - (i))
#define FIRST(i) ((int32_t)(offsets[i] - ORIGIN(i)))

/* Factorises the matrix scaled by `scale` on both sides, in double precision. `work` holds the largest factor. */
void factorise(const Rows *a, const Patches *p, const double *scale, int32_t *position, double *work) {
    for (int64_t k = 0; k < p->count; k++) {
        const int32_t *dofs = p->dofs + p->starts[k], size = p->starts[k + 1] - p->starts[k];
        const int64_t *offsets = p->offsets + p->starts[k], length = offsets[size] - offsets[0];
        memset(work, 0, length * sizeof *work);
        for (int32_t i = 0; i < size; i++) position[dofs[i]] = i;
        for (int32_t i = 0; i < size; i++) {
            double *row = work + (ORIGIN(i) - offsets[0]);
            const int32_t first = FIRST(i);
            EACH_ENTRY(e, dofs[i]) {
                const int32_t j = position[a->columns[e]];
                if (j >= first && j <= i) row[j] = a->values[e] * scale[dofs[i]] * scale[dofs[j]];
            }
            for (int32_t j = first; j < i; j++) {
                const double *other = work + (ORIGIN(j) - offsets[0]);
                row[j] = (row[j] - dot(row, other, FIRST(j) > first ? FIRST(j) : first, j)) * other[j];
            }
            /* A patch may hold a whole free body, or part of an indefinite tangent. Such a dof is pinned. */
            const double pivot = row[i] - dot(row, row, first, i);
            row[i] = pivot > 1e-11 ? 1 / sqrt(pivot) : 1;
        }
        for (int64_t e = 0; e < length; e++) p->factors[offsets[0] + e] = fabs(work[e]) < 1e-20 ? 0 : work[e];
        for (int32_t i = 0; i < size; i++) position[dofs[i]] = OUTSIDE;
    }
}

/* Adds each patch's solution for the load. `work` holds the largest patch. */
void solve(const Patches *p, const double *load, double *solution, double *restrict work) {
    for (int64_t k = 0; k < p->count; k++) {
        const int32_t *dofs = p->dofs + p->starts[k], size = p->starts[k + 1] - p->starts[k];
        const int64_t *offsets = p->offsets + p->starts[k];
        for (int32_t i = 0; i < size; i++) {
            const float *row = p->factors + ORIGIN(i);
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (int32_t j = FIRST(i); j < i; j++) sum += row[j] * work[j];
            work[i] = (load[dofs[i]] - sum) * row[i];
        }
        for (int32_t i = size - 1; i >= 0; i--) {
            const float *row = p->factors + ORIGIN(i);
            const double value = work[i] * row[i];
#pragma omp simd
            for (int32_t j = FIRST(i); j < i; j++) work[j] -= row[j] * value;
            solution[dofs[i]] += value;
        }
    }
}
