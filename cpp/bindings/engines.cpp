// A built engine for Python, whose arrays go through the batch driver.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <tuple>
#include <vector>

#include "broadcast.hpp"
#include "charlier/methods/backward/interface.hpp"
#include "charlier/model/limits.hpp"
#include "dates.hpp"
#include "direct.hpp"
#include "kernels.hpp"
#include "module.hpp"
#include "spec_handle.hpp"
#include "workers.hpp"

namespace charlier::bindings {

namespace {

// A series, and a converged engine, price fewer options than these in less time than a thread takes to start.
constexpr std::size_t options_worth_a_thread = 16384, solves_worth_a_thread = 64;

struct BuiltEngine {
    SpecHandle model;
    std::unique_ptr<const Engine> engine;
    /// How it was built. Null for an engine that is only part of a method.
    EngineFactory factory = nullptr;
    Settings settings = {};
    bool exercising = false;
};

using EnginePointer = std::shared_ptr<BuiltEngine>;

/// From a float or a charlier.Curve.
Curve to_curve(py::handle value) {
    return PyFloat_Check(value.ptr()) ? Curve(PyFloat_AS_DOUBLE(value.ptr()))
                                      : value.attr("_native").cast<Curve>();
}

/// Each entry sets the field of its name.
Settings to_settings(const py::dict& named) {
    Settings settings;
    for (const auto& entry : named) {
        const auto read = [&]<class T>(const char* name, T& field) {
            if (PyUnicode_CompareWithASCIIString(entry.first.ptr(), name) != 0) return false;
            if (!entry.second.is_none()) field = entry.second.template cast<T>();
            return true;
        };
        if (!(read("tol", settings.tolerance) || read("order", settings.order) ||
              read("steps", settings.steps) || read("cumulants", settings.cumulants) ||
              read("base_vol", settings.base_vol) || read("smooth", settings.smooth) ||
              read("paths", settings.paths) || read("seed", settings.seed))) {
            throw InputError("no method has the setting " + std::string(py::str(entry.first)));
        }
    }
    return settings;
}

EnginePointer build_engine(const SpecHandle& model, const py::tuple& values, double spot, py::handle rate,
                           py::handle dividend, std::string_view method, const py::dict& named) {
    const Setup setup(*model.spec, Numbers(values).span(), {spot, to_curve(rate), to_curve(dividend)});
    if (!model.spec->limits.empty()) check_limits(setup, 0.0);
    const Settings settings = to_settings(named);
    const EngineFactory factory = kernels().engines.at(static_cast<std::size_t>(method_named(method)));
    return std::make_shared<BuiltEngine>(BuiltEngine{model, factory(setup, settings), factory, settings});
}

/// The same model and market under Xiu's series, with `terms` split as `HermiteTerms` says.
EnginePointer hermite_parts(const BuiltEngine& self, const SpecHandle& model, int order) {
    const Setup& given = self.engine->setup();
    const Setup setup(*model.spec, given.parameters(), given.market());
    return std::make_shared<BuiltEngine>(
        BuiltEngine{model, kernels().hermite_parts(setup, {.order = order})});
}

py::array_t<double> hermite_coefficients(const BuiltEngine& self, std::size_t count, std::size_t terms) {
    const std::vector<double> table = kernels().hermite_coefficients(self.engine->setup(), count, terms);
    return py::array_t<double>({count, terms}, table.data());
}

py::object to_python(const Report& report) {
    if (report.clean()) return py::none();
    py::dict found;
    for (const auto& [name, member] : Report::findings) {
        const Finding& f = report.*member;
        if (f.count > 0) found[name] = py::make_tuple(f.count, f.strike, f.expiry, f.value, f.which);
    }
    return found;
}

/// The columns of `Options` that Python passes as arrays, in its order, with their names for messages.
constexpr std::tuple option_columns{std::pair{"strike", &Options::strike},
                                    std::pair{"expiry", &Options::expiry}, std::pair{"kind", &Options::kind}};
using OptionGrid = Broadcast<std::tuple_size_v<decltype(option_columns)>>;

/// Rows run along an axis on which the expiry is constant, if there is one.
OptionGrid broadcast(const py::tuple& arrays) {
    std::size_t i = 0;
    const auto operands = [&](auto... column) { return std::array{Operand{column.first, arrays[i++]}...}; };
    return OptionGrid(std::apply(operands, option_columns), "expiry");
}

/// From None, or whether it is American and the Bermudan times.
struct GivenExercise {
    explicit GivenExercise(py::handle rights) {
        if (rights.is_none()) return;
        const auto pair = rights.cast<py::tuple>();
        times = numbers_of(pair[1]);
        style = pair[0].cast<bool>() ? Exercise::american : Exercise::bermudan;
    }

    Exercise style = Exercise::european;
    std::vector<double> times;
};

Options options_in(const auto& row, const GivenExercise& exercise) {
    Options options{.size = row.size, .exercise = exercise.style, .exercise_times = &exercise.times};
    std::size_t i = 0;
    std::apply([&](auto... column) { (row.read(i++, options.*column.second), ...); }, option_columns);
    return options;
}

/// Gives (values, errors, methods, report); the middle two only if `detailed`. Planes come first in the
/// values. `price_part(results, begin, end, interrupt)` gives the report of one thread's share of the grid.
py::tuple run_grid(const Engine& engine, Quantity quantity, const auto& grid, std::size_t threads,
                   bool detailed, auto price_part) {
    std::vector<py::ssize_t> shape = grid.shape();
    if (quantity != Quantity::price && !is_vol(quantity)) {
        shape.insert(shape.begin(), static_cast<py::ssize_t>(plane_count(engine, quantity)));
    }
    py::array_t<double> values(shape);
    Results results{.value = values.mutable_data(), .plane = grid.size()};
    py::object errors = py::none(), methods = py::none();
    if (detailed) {
        py::array_t<double> error(grid.shape());
        py::array_t<std::uint8_t> method(grid.shape());
        results.error = error.mutable_data();
        results.method = reinterpret_cast<MethodId*>(method.mutable_data());
        errors = std::move(error);
        methods = std::move(method);
    }
    const std::size_t least = engine.traits().terms == 0 ? solves_worth_a_thread : options_worth_a_thread;
    std::vector<Report> reports(std::clamp<std::size_t>(grid.size() / least, 1, threads));
    run_parts(grid.size(), reports.size(),
              [&](std::size_t part, std::size_t begin, std::size_t end, Interrupt interrupt) {
                  reports[part] = price_part(results, begin, end, interrupt);
              });
    for (std::size_t part = 1; part < reports.size(); ++part) reports[0].merge(reports[part]);
    return py::make_tuple(values, errors, methods, to_python(reports[0]));
}

/// Visits the rows, and looks for Ctrl-C about once a run.
void for_each_row(const auto& grid, std::size_t begin, std::size_t end, Interrupt interrupt, auto visit) {
    std::size_t unasked = 0;
    grid.for_each_row(begin, end, [&](const auto& row) {
        visit(row);
        unasked += row.size;
        return unasked < max_run || (unasked = 0, !interrupt());
    });
}

py::tuple run(const BuiltEngine& self, int wanted, const py::tuple& arrays, std::size_t threads,
              bool detailed, py::handle rights) {
    const GivenExercise exercise(rights);
    const auto quantity = static_cast<Quantity>(wanted);
    const OptionGrid grid = broadcast(arrays);
    return run_grid(
        *self.engine, quantity, grid, threads, detailed,
        [&](const Results& results, std::size_t begin, std::size_t end, Interrupt interrupt) {
            Report report;
            for_each_row(grid, begin, end, interrupt, [&](const auto& row) {
                report.merge(kernels().run_batch(*self.engine, quantity, options_in(row, exercise),
                                                 results.from(row.output, row.output_stride()), interrupt));
            });
            return report;
        });
}

/// As `run`, where `given` has (name, index among the inputs, array) for each input that the options bring
/// with them. An invalid one gives (cause, position) instead.
py::tuple run_book(const BuiltEngine& self, int wanted, const py::tuple& arrays, const py::list& given,
                   std::size_t threads, bool detailed, py::handle rights) {
    const GivenExercise exercise(rights);
    constexpr std::size_t first = std::tuple_size_v<decltype(option_columns)>,
                          count = first + std::tuple_size_v<OwnInputs>;
    const auto quantity = static_cast<Quantity>(wanted);
    std::vector<std::tuple<std::string, std::size_t, py::array>> own;
    for (const py::handle entry : given) own.push_back(entry.cast<decltype(own)::value_type>());
    const py::array unused = py::array_t<double>(std::vector<py::ssize_t>{});
    const auto operand = [&](std::size_t i) -> Operand {
        if (i < first)
            return {
                std::apply([&](auto... column) { return std::array{column.first...}; }, option_columns)[i],
                arrays[i]};
        return i - first < own.size()
                   ? Operand{std::get<0>(own[i - first]).c_str(), std::get<2>(own[i - first])}
                   : Operand{"", unused};
    };
    const Broadcast<count> grid(
        [&]<std::size_t... I>(std::index_sequence<I...>) {
            return std::array{operand(I)...};
        }(std::make_index_sequence<count>{}),
        "expiry");
    const PriceRows printed =
        kernels().printed_series(self.engine->traits().method, self.model.spec->factors);
    const Blueprint plan{*self.engine, self.factory, self.settings, self.exercising,
                         self.settings.steps == 1 ? printed : nullptr};
    try {
        return run_grid(*self.engine, quantity, grid, threads, detailed,
                        [&](const Results& results, std::size_t begin, std::size_t end, Interrupt interrupt) {
                            const auto book = kernels().open_book(plan, quantity, results, interrupt);
                            for_each_row(grid, begin, end, interrupt, [&](const auto& row) {
                                OwnInputs inputs{};
                                for (std::size_t n = 0; n < own.size(); ++n)
                                    row.read(first + n, inputs.at(std::get<1>(own[n])));
                                book->add(options_in(row, exercise), inputs, row.output, row.output_stride());
                            });
                            return book->finish();
                        });
    } catch (const InvalidInput& invalid) {
        return py::make_tuple(std::string(invalid.what(), invalid.cause_length), invalid.position);
    }
}

template <Estimate (Engine::*quantity)(double) const>
py::tuple at_expiry(const BuiltEngine& self, double expiry) {
    Estimate result;
    {
        const py::gil_scoped_release released;
        result = (*self.engine.*quantity)(expiry);
    }
    return py::make_tuple(result.value, result.error);
}

/// The first of the model's "coefficients" that is not finite at today's states, and a time when it is not.
py::object undefined_coefficient(const BuiltEngine& self, double expiry) {
    constexpr std::size_t times = 256;
    const Setup& setup = self.engine->setup();
    const Formula* formula = setup.spec().common.find("coefficients");
    if (formula == nullptr) return py::none();
    Inputs<double> inputs = coefficients_today(setup, expiry);
    std::vector<double> values(formula->output_count);
    for (const auto& [time, weight] : breaks_in_time(setup, expiry).samples(times)) {
        inputs.extra(0) = time;
        (*formula)(inputs.data(), values.data());
        for (std::size_t i = 0; i < values.size(); ++i) {
            if (!std::isfinite(values[i])) return py::make_tuple(i, time);
        }
    }
    return py::none();
}

/// The engine, and its direct call.
py::tuple build(const SpecHandle& model, const py::tuple& values, double spot, py::handle rate,
                py::handle dividend, std::string_view method, const py::dict& named) {
    const EnginePointer built = build_engine(model, values, spot, rate, dividend, method, named);
    return py::make_tuple(built, direct_call({built, built->engine.get()}));
}

/// The same method extended to early exercise, under a model with all its recipes and with these cash
/// dividends.
py::tuple exercising(const BuiltEngine& self, const SpecHandle& model, const py::tuple& dividends) {
    const Setup& given = self.engine->setup();
    Market market = given.market();
    market.cash_dividends = cash_dividends_of(dividends);
    const Setup setup(*model.spec, given.parameters(), std::move(market));
    const auto built = std::make_shared<BuiltEngine>(BuiltEngine{
        model, kernels().exercising(self.factory, setup, self.settings), self.factory, self.settings, true});
    return py::make_tuple(built, direct_call({built, built->engine.get()}));
}

/// The lower and upper end of the spots at which an option is exercised.
py::tuple exercise_region(const BuiltEngine& self, double strike, double expiry, double time, int kind,
                          py::handle rights) {
    if (!self.exercising) throw InputError("this engine has no early exercise");
    const GivenExercise exercise(rights);
    ExerciseRegion region;
    run_parts(1, 1, [&](std::size_t, std::size_t, std::size_t, Interrupt interrupt) {
        const InterruptScope scope(interrupt);
        try {
            region =
                static_cast<const backward::ExercisingEngine&>(*self.engine)
                    .region({expiry, payoff_of(static_cast<Kind>(kind)), exercise.style, &exercise.times},
                            strike, time);
        } catch (const Interrupted&) {  // `run_parts` raises the signal.
        }
    });
    return py::make_tuple(region.lower, region.upper);
}

}  // namespace

void bind_engines(py::module_& module) {
    py::class_<Curve>(module, "Curve")
        .def(py::init([](const py::tuple& expiries, const py::tuple& rates) {
            return Curve(numbers_of(expiries), numbers_of(rates));
        }))
        .def("zero_rate", &Curve::zero_rate);
    py::class_<BuiltEngine, EnginePointer>(module, "Engine")
        .def("run", run)
        .def("run_book", run_book)
        .def("exercising", exercising)
        .def("exercise_region", exercise_region)
        .def("forward", at_expiry<&Engine::forward>)
        .def("discount", at_expiry<&Engine::discount>)
        .def("follows_time",
             [](const BuiltEngine& self, double expiry) {
                 return breaks_in_time(self.engine->setup(), expiry).complete();
             })
        .def("undefined_coefficient", undefined_coefficient)
        .def("hermite_parts", hermite_parts)
        .def("hermite_coefficients", hermite_coefficients)

        .def("allowed_error",
             [](const BuiltEngine& self, int kind) {
                 return self.engine->allowed_error(payoff_of(static_cast<Kind>(kind)));
             })
        .def("support", [](const BuiltEngine& self) {
            return py::make_tuple(self.engine->setup().lowest(), self.engine->setup().highest());
        });
    module.def("build", build);
    module.attr("pack_greeks") = greeks_packer();
}

}  // namespace charlier::bindings
