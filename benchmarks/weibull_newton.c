/* The floor: Weibull fits by Newton's method with derivatives by hand, for a compiler to vectorise.
   It has one start, no limits, no statuses and no standard errors, and is only a yardstick. */
#include <math.h>
#include <stdint.h>

#define MOST_PERIODS 256

typedef struct { double value, c, k, cc, ck, kk; } Jet;

/* The profile log-likelihood of F = 1 - exp(-exp(c + k s)), with s = ln(time / span). */
static Jet evaluate(int n, const double *s, const double *x, double total, double c, double k) {
    double F[MOST_PERIODS + 1], A[MOST_PERIODS + 1], As[MOST_PERIODS + 1];
    double B[MOST_PERIODS + 1], Bs[MOST_PERIODS + 1], Bss[MOST_PERIODS + 1];
    F[0] = A[0] = As[0] = B[0] = Bs[0] = Bss[0] = 0;
#pragma omp simd
    for (int i = 0; i < n; i++) {
        double hazard = exp(c + k * s[i]), found = -expm1(-hazard);
        double first = hazard * (1 - found), second = first * (1 - hazard);
        F[i + 1] = found;
        A[i + 1] = first, As[i + 1] = first * s[i];
        B[i + 1] = second, Bs[i + 1] = second * s[i], Bss[i + 1] = second * s[i] * s[i];
    }
    double v = 0, gc = 0, gk = 0, cc = 0, ck = 0, kk = 0;
#pragma omp simd reduction(+ : v, gc, gk, cc, ck, kk)
    for (int i = 0; i < n; i++) {
        double share = fmax(F[i + 1] - F[i], 1e-100), inverse = 1 / share;
        double dc = (A[i + 1] - A[i]) * inverse, dk = (As[i + 1] - As[i]) * inverse;
        v += x[i] * log(share), gc += x[i] * dc, gk += x[i] * dk;
        cc += x[i] * ((B[i + 1] - B[i]) * inverse - dc * dc);
        ck += x[i] * ((Bs[i + 1] - Bs[i]) * inverse - dc * dk);
        kk += x[i] * ((Bss[i + 1] - Bss[i]) * inverse - dk * dk);
    }
    double found = F[n], dc = A[n] / found;
    return (Jet){v - total * log(found), gc - total * dc, gk,
                 cc - total * (B[n] / found - dc * dc), ck, kk};
}

static double fit_one(int n, const double *time, const double *x) {
    double s[MOST_PERIODS], total = 0, mean = 0, square = 0;
#pragma omp simd reduction(+ : total, mean, square)
    for (int i = 0; i < n; i++) {
        s[i] = log(time[i] / time[n - 1]);
        total += x[i], mean += x[i] * s[i], square += x[i] * s[i] * s[i];
    }
    mean /= total;
    double k = 1 / sqrt(square / total - mean * mean + 1e-6), c = -k * mean - 0.6;
    Jet at = evaluate(n, s, x, total, c, k);
    for (int pass = 0; pass < 50; pass++) {
        double det = fabs(at.cc * at.kk - at.ck * at.ck) + 1e-100;
        double dc = (at.ck * at.k + fabs(at.kk) * at.c) / det;
        double dk = (at.ck * at.c + fabs(at.cc) * at.k) / det;
        if (fabs(dc * at.c + dk * at.k) < 2e-8) break;
        double share = fmin(1, fmin(1.5 / fabs(dc), 0.5 * k / fabs(dk)));
        Jet next = evaluate(n, s, x, total, c + share * dc, k + share * dk);
        for (; next.value < at.value && pass < 50; pass++)
            share /= 2, next = evaluate(n, s, x, total, c + share * dc, k + share * dk);
        if (next.value < at.value) break;
        c += share * dc, k += share * dk, at = next;
    }
    return at.value + total * (log(total) - 1);
}

/* Log-likelihoods, less their factorials, of series `first` up to `last`. */
void fit(int64_t first, int64_t last, const int64_t *offsets, const double *time,
         const double *faults, double *loglik) {
    for (int64_t i = first; i < last; i++)
        loglik[i] = fit_one(offsets[i + 1] - offsets[i], time + offsets[i], faults + offsets[i]);
}
