// Smooth functions in plain arithmetic. A call of the C library's would keep a loop from being vectorised.
// Each is within 1e-12 of that, with its infinities and NaN. Denormal numbers count as zero, as they do in the binary.
// Nothing here relies on the order of additions, which -ffast-math may change.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstring>

namespace dendbal {

template <typename To, typename From>
inline To bit_cast(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

constexpr double LN2 = 0.6931471805599453;

// A series is summed in groups of four terms. Unlike the steps of Horner's scheme, these need not wait for each other.
inline double cubic(double x, double a, double b, double c, double d) { return (a + b*x) + (x*x)*(c + d*x); }

// (exp(x) - 1)/x, for an x within SERIES_RANGE of zero.
constexpr double SERIES_RANGE = LN2/2;
inline double exprel_series(double x) {
    const double x4 = (x*x)*(x*x), high = cubic(x, 1/362880.0, 1/3628800.0, 1/39916800.0, 1/479001600.0);
    return cubic(x, 1, 1/2.0, 1/6.0, 1/24.0) + x4*(cubic(x, 1/120.0, 1/720.0, 1/5040.0, 1/40320.0) + x4*high);
}

// x = n ln 2 + r, where r is so small that a short series gives (exp(r) - 1)/r.
struct Exponential {
    double n, r, series, value;

    explicit Exponential(double x) {
        n = std::nearbyint(x*(1/LN2));
        r = x - n*LN2;
        series = exprel_series(r);
        // Added to 1.5*2^52, n stands in the lowest bits. From there it is added to the exponent of exp(r).
        const uint64_t exponent = bit_cast<uint64_t>(n + 0x1.8p52) << 52;
        const double within = bit_cast<double>(bit_cast<uint64_t>(1 + r*series) + exponent);
        const double beyond = x + INFINITY;  // Or NaN, if x is.
        const double above_zero = x <= 709.782712893384 ? within : beyond;
        value = x < -708.396418532264 ? 0.0 : above_zero;
    }

    double minus_one() const {
        const double near_zero = r*series, elsewhere = value - 1;
        return n == 0 ? near_zero : elsewhere;
    }
};

inline double exp(double x) { return Exponential(x).value; }

inline double expm1(double x) { return Exponential(x).minus_one(); }

inline double exprel(double x) {
    const Exponential parts(x);
    const double divisor = x < 710 ? x : 1.0, elsewhere = (parts.value - 1)/divisor;
    return parts.n == 0 ? parts.series : elsewhere;
}

inline double tanh(double x) {
    const double fall = expm1(-2*std::fabs(x));
    return std::copysign(fall/(fall + 2), x);
}

inline double cosh(double x) {
    const double half = exp(std::fabs(x) - LN2);
    return half + 0.25/half;
}

inline double sinh(double x) {
    const double size = std::fabs(x), half = exp(size - LN2), rise = expm1(size);
    const double small = 0.5*rise*(1 + 1/(rise + 1)), large = half - 0.25/half;
    return std::copysign(size < 1 ? small : large, x);
}

// x = 2^n m, with m near 1, where log m = 2 artanh((m - 1)/(m + 1)) has a short series. `excess` is x - 1, unrounded.
inline double logarithm(double x, double excess) {
    const uint64_t bits = bit_cast<uint64_t>(x);
    const uint64_t exponent = (bits + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) & 0x7ff0000000000000;
    const double m = bit_cast<double>(bits - exponent + 0x3ff0000000000000), n = int32_t(exponent >> 52) - 1023;
    const double reduced = m - 1, above = n == 0 ? excess : reduced, s = above/(m + 1), q = s*s;
    const double q4 = (q*q)*(q*q), high = cubic(q, 2/9.0, 2/11.0, 2/13.0, 2/15.0) + q4*(2/17.0);
    const double within = n*LN2 + s*(cubic(q, 2, 2/3.0, 2/5.0, 2/7.0) + q4*high);
    const double above_zero = x < INFINITY ? within : x, other = x == 0 ? -INFINITY : NAN;
    return x > 0 ? above_zero : other;
}

inline double log(double x) { return logarithm(x, x - 1); }

inline double log1p(double x) { return logarithm(1 + x, x); }

// The angle is taken from the nearest of 0, pi/4 and pi/2.
inline double atan(double x) {
    const double size = std::fabs(x), less = size - 1, more = size + 1;
    const bool is_small = size < 0.41421356237309503, is_large = size > 2.414213562373095;
    const double above = is_large ? -1.0 : less, below = is_large ? size : more;
    const double angle = is_large ? 1.5707963267948966 : 0.7853981633974483;
    const double s = (is_small ? size : above)/(is_small ? 1.0 : below), q = -s*s;
    const double q4 = (q*q)*(q*q);
    const double low = cubic(q, 1, 1/3.0, 1/5.0, 1/7.0) + q4*cubic(q, 1/9.0, 1/11.0, 1/13.0, 1/15.0);
    const double high = cubic(q, 1/17.0, 1/19.0, 1/21.0, 1/23.0) + q4*cubic(q, 1/25.0, 1/27.0, 1/29.0, 1/31.0);
    const double series = low + (q4*q4)*high;
    return std::copysign((is_small ? 0.0 : angle) + s*series, x);
}

// Whether Brian2's timestep(span, dt) is at least `steps`, for a span that is not negative.
inline bool lasts(double span, double dt, double steps) { return span >= (steps - 1e-3)*dt; }

}  // namespace dendbal
