// Checks that print what failed and carry on, so that the tests, like the library, need nothing installed.
#pragma once

#include <cmath>
#include <cstdio>
#include <string>

#include "charlier/error.hpp"

namespace check {

inline int checks = 0;
inline int failures = 0;
/// Printed with each failure: the model, method or option being tested.
inline std::string subject;

inline void that(bool holds, const char* what) {
    ++checks;
    if (holds) return;
    ++failures;
    std::printf("FAILED %s: %s\n", subject.c_str(), what);
}

inline void near(double found, double expected, double tolerance, const char* what) {
    const bool close = std::abs(found - expected) <= tolerance;
    that(close, what);
    if (!close) std::printf("    %.17g is not within %.3g of %.17g\n", found, tolerance, expected);
}

/// The call must throw an InputError whose message has `word` in it.
template <class Call>
void refuses(Call call, const char* word) {
    std::string message;
    try {
        call();
    } catch (const charlier::InputError& error) {
        message = error.what();
    }
    that(message.find(word) != std::string::npos, word);
}

/// For `main` to return.
inline int status() {
    std::printf("%d checks, %d failed\n", checks, failures);
    return failures == 0 && checks > 0 ? 0 : 1;
}

}  // namespace check
