// exp and exprel in plain arithmetic. A call of the C library's would keep a loop from being vectorised.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>

namespace dendbal {

// x = n ln 2 + r, where r is so small that a short series gives (exp(r) - 1)/r. Beyond what a double holds, x is clipped.
struct Reduced {
    int32_t n;
    double r, series, power;

    explicit Reduced(double x) {
        const double within = std::min(std::max(x, -700.0), 709.0);
        n = int32_t(within*1.4426950408889634 + 1024.5) - 1024;
        r = within - n*0.6931471805599453;
        const double tail = 1/5040.0 + r*(1/40320.0 + r*(1/362880.0 + r*(1/3628800.0 + r*(1/39916800.0
                            + r*(1/479001600.0 + r*(1/6227020800.0))))));
        series = 1 + r*(1/2.0 + r*(1/6.0 + r*(1/24.0 + r*(1/120.0 + r*(1/720.0 + r*tail)))));
        const int64_t bits = int64_t(n + 1023) << 52;
        std::memcpy(&power, &bits, sizeof power);
    }
};

inline double exp(double x) {
    const Reduced parts(x);
    return parts.power*(1 + parts.r*parts.series);
}

inline double exprel(double x) {
    const Reduced parts(x);
    return (parts.n ? parts.power*parts.r*parts.series + (parts.power - 1) : parts.series)/(parts.n ? x : 1.0);
}

}  // namespace dendbal
