/* Times MPI_Allreduce by the method of internal/commbench.
 * Usage: allreduce SECONDS BYTES...   It prints one JSON object per size. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { MIN_SAMPLES = 9, MAX_SAMPLES = 1 << 16 };
static const double SAMPLE_SECONDS = 1e-3;

static void sum(double *x, int n) {
    MPI_Allreduce(MPI_IN_PLACE, x, n, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

/* Returns the slowest rank's time for a run of calls. */
static double sample(double *x, int n, int calls) {
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int i = 0; i < calls; i++) sum(x, n);
    double took = MPI_Wtime() - start;
    MPI_Allreduce(MPI_IN_PLACE, &took, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    return took;
}

static int ascending(const void *a, const void *b) {
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

int main(int argc, char **argv) {
    static double samples[MAX_SAMPLES];
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int arg = 2; arg < argc; arg++) {
        int n = (int)(atol(argv[arg]) / 8), calls = 1, count = 0;
        double *x = malloc(8 * (size_t)n + 8);
        if (x == NULL) MPI_Abort(MPI_COMM_WORLD, 1);
        for (int i = 0; i < n; i++) x[i] = i + rank;
        sum(x, n);
        for (int i = 0; i < n; i++)
            if (x[i] != (double)size * i + size * (size - 1) / 2) MPI_Abort(MPI_COMM_WORLD, 1);

        for (int long_runs = 0; long_runs < 2;) {
            long_runs++;
            if (sample(x, n, calls) < SAMPLE_SECONDS) calls *= 2, long_runs = 0;
        }
        for (double spent = 0; (spent < atof(argv[1]) || count < MIN_SAMPLES) && count < MAX_SAMPLES; count++)
            spent += samples[count] = sample(x, n, calls);
        qsort(samples, count, sizeof *samples, ascending);
        if (rank == 0) printf("{\"bytes\":%ld,\"microseconds\":%g}\n", 8L * n, 1e6 * samples[count / 2] / calls);
        free(x);
    }
    return MPI_Finalize();
}
