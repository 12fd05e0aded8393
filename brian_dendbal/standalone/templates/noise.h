// Logistic noise, logit(rand()), drawn in blocks. Plain loops: a compiler vectorises them for any CPU.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__clang__)
#define INDEPENDENT_ITERATIONS _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#endif

namespace dendbal {

// The SplitMix64 generator of Steele, Lea and Flood.
inline uint64_t split_mix(uint64_t& counter) {
    uint64_t x = counter += 0x9e3779b97f4a7c15;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

// One bit is the sign and 31 give p in (0, 1/2), so both tails reach a probability of 1e-10.
inline float logistic(uint32_t bits) {
    const float p = (int32_t(bits >> 1) + 0.5f) * 0x1p-32f, odds = p / (1 - p);
    // Write odds = m*2^exponent with m between sqrt(1/2) and sqrt(2), where the series for log(m) is short.
    int32_t pattern;
    std::memcpy(&pattern, &odds, 4);
    const int32_t exponent = (pattern - 0x3f3504f3) >> 23;
    pattern -= exponent * (1 << 23);
    float m;
    std::memcpy(&m, &pattern, 4);
    const float s = (m - 1) / (m + 1), q = s * s;
    const float log_odds = exponent * 0.69314718f + s * (2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f))));
    return bits & 1 ? log_odds : -log_odds;
}

// Sixteen xoshiro128++ generators (Blackman and Vigna) side by side.
class Noise {
    static constexpr int lanes = 16, block = 400;
    alignas(64) uint32_t a[lanes], b[lanes], c[lanes], d[lanes];
    std::vector<double> values;
    int next = 0, end = 0;

    static uint32_t rotate(uint32_t x, int by) { return x << by | x >> (32 - by); }

    __attribute__((noinline)) void refill(int count) {
        next = 0;
        end = count * std::max(1, block / count);
        values.resize(end + lanes);
        for (int start = 0; start < end; start += lanes) {
            double* const out = &values[start];
            INDEPENDENT_ITERATIONS
            for (int lane = 0; lane < lanes; lane++) {
                out[lane] = logistic(rotate(a[lane] + d[lane], 7) + a[lane]);
                const uint32_t shifted = b[lane] << 9;
                c[lane] ^= a[lane];
                d[lane] ^= b[lane];
                b[lane] ^= c[lane];
                a[lane] ^= d[lane];
                c[lane] ^= shifted;
                d[lane] = rotate(d[lane], 11);
            }
        }
    }

public:
    void seed(uint64_t key) {
        for (int lane = 0; lane < lanes; lane++) {
            const uint64_t first = split_mix(key), second = split_mix(key);
            a[lane] = first, b[lane] = first >> 32, c[lane] = second, d[lane] = second >> 32;
        }
        next = end = 0;
    }

    const double* take(int count) {
        if (next + count > end) refill(count);
        next += count;
        return &values[next - count];
    }
};

inline Noise noise;

}  // namespace dendbal
