/* An AMPL function library for the tests. It declares what it needs of funcadd.h, so that no header is required. */
#include <math.h>
#include <stddef.h>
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
    void *unused[7];
    void *(*Tempmem)(void *, size_t);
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

void funcadd_ASL(Exports *ae) {
    static int two = 2, three = 3;
    ae->Addfunc("square_root", root, 0, 1, &two, ae);
    ae->Addfunc("cube_root", root, 0, 1, &three, ae);
    ae->Addfunc("compressibility", compressibility, 1, 3, NULL, ae);
}
