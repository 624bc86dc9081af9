#include "charlier/generated/closed_forms.hpp"

#include "../kernels.hpp"
#include "charlier/methods/small_time/rows.hpp"

namespace charlier::bindings::CHARLIER_ISA {

ClosedForm closed_form(std::string_view built_in) {
    ClosedForm found;
    generated::closed_forms::for_each([&]<class Form>(Form) {
        if (Form::name == built_in) found = methods::small_time::closed_form<Form>;
    });
    return found;
}

}  // namespace charlier::bindings::CHARLIER_ISA
