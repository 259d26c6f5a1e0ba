/* An AMPL function library for the tests. It declares what it needs of funcadd.h, so that no header is required. */
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

typedef struct Exports Exports;
typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *funcinfo;
    Exports *AE;
    void *f, *tva;
    char *Errmsg;
    void *TMI;
} Arguments;
struct Exports {
    void *StdErr;
    void (*Addfunc)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long ASLdate;
    void *FprintF, *PrintF;
    int (*SprintF)(char *, const char *, ...);
    void *unused[3];
    void *(*Crypto)(char *, size_t);
    void *asl;
    void (*AtExit)(Exports *, void (*)(void *), void *);
    void *AtReset;
    void *(*Tempmem)(void *, size_t);
    void *Add_table_handler, *Private;
    void (*Qsortv)(void *, size_t, size_t, int (*)(const void *, const void *, void *), void *);
};

/* The root whose degree is given as funcinfo. An even one reports an error below zero. */
static double root(Arguments *al) {
    double x = al->ra[0], power = 1.0 / *(int *)al->funcinfo, y = copysign(pow(fabs(x), power), x);
    if (x < 0 && *(int *)al->funcinfo % 2 == 0) {
        al->Errmsg = al->AE->Tempmem(al->TMI, 64);
        al->AE->SprintF(al->Errmsg, "no root of %g", x);
        return 0;
    }
    if (al->derivs && x == 0) al->Errmsg = "'no slope at zero";
    else if (al->derivs) {
        al->derivs[0] = power * y / x;
        if (al->hes) al->hes[0] = (power - 1) * al->derivs[0] / x;
    }
    return y;
}

/* z(A, phase, B): the liquid or the vapour root of van der Waals's z^3 - (1 + B) z^2 + A z - A B. */
static double compressibility(Arguments *al) {
    double A = al->ra[0], B = al->ra[1], z = strcmp(al->sa[0], "liquid") ? 2 + B : B, slope = 1;
    for (int k = 0; k < 200; k++) {
        slope = (3 * z - 2 * (1 + B)) * z + A;
        z -= (((z - 1 - B) * z + A) * z - A * B) / slope;
    }
    if (al->derivs) {
        double a = al->derivs[0] = (B - z) / slope, b = al->derivs[1] = (z * z + A) / slope, bend = 6 * z - 2 * (1 + B);
        if (al->hes) {
            al->hes[0] = -(bend * a * a + 2 * a) / slope;
            al->hes[1] = -(bend * a * b + b - 2 * z * a - 1) / slope;
            al->hes[2] = -(bend * b * b - 4 * z * b) / slope;
        }
    }
    return z;
}

static int ordered(const void *a, const void *b, void *sign) {
    return *(int *)sign * ((*(double *)a > *(double *)b) - (*(double *)a < *(double *)b));
}

static void finish(void *name) { fclose(fopen(name, "w")); }

/* The squared distance from the largest of three numbers in table.txt, which is read only once. */
static double gap(Arguments *al) {
    static double table[3];
    static int is_read, falling = -1;
    if (!is_read++) {
        FILE *file = fopen("table.txt", "r");
        fscanf(file, "%lf %lf %lf", table, table + 1, table + 2);
        fclose(file);
        al->AE->Qsortv(table, 3, sizeof(double), ordered, &falling);
        al->AE->AtExit(al->AE, finish, "finished");
    }
    if (al->derivs) al->derivs[0] = 2 * (al->ra[0] - table[0]);
    if (al->hes) al->hes[0] = 2;
    return pow(al->ra[0] - table[0], 2);
}

static double secret(Arguments *al) { return *(char *)al->AE->Crypto("key", 8) = 1; }

void funcadd_ASL(Exports *ae) {
    static int two = 2, three = 3;
    ae->Addfunc("square_root", root, 0, 1, &two, ae);
    ae->Addfunc("cube_root", root, 0, 1, &three, ae);
    ae->Addfunc("gap", gap, 0, 1, NULL, ae);
    ae->Addfunc("secret", secret, 0, 1, NULL, ae);
    ae->Addfunc("compressibility", compressibility, 1, 3, NULL, ae);
}
