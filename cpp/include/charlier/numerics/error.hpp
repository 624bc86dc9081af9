// The library's one exception. It is thrown while a pricer is built, never while a series prices.
#pragma once

#include <charconv>
#include <stdexcept>
#include <string>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// An argument that cannot be used. The message names it, gives its value and says what is allowed.
struct InputError : std::invalid_argument {
    using std::invalid_argument::invalid_argument;
};

/// The shortest text that reads back as `value`, for messages. Being cold, it spares the compiler from
/// optimising the code that words one.
[[gnu::cold]] inline std::string to_text(double value) {
    char digits[32];
    return {digits, std::to_chars(digits, digits + sizeof digits, value).ptr};
}

}  // namespace charlier::numerics
