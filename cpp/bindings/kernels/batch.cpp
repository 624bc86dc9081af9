#include "charlier/batch/book.hpp"

#include "../kernels.hpp"
#include "charlier/methods/auto/ladder.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> automatic(const Setup& setup, const Settings& settings) {
    return std::make_unique<methods::automatic::Ladder<>>(setup, settings, kernels().engines);
}

Report run_batch(const Engine& engine, Quantity quantity, const Options& options, const Results& results,
                 Interrupt interrupt) {
    return batch::run_batch(engine, quantity, options, results, interrupt);
}

Report run_surface(const Engine& engine, Quantity quantity, const Options& options, std::size_t rows,
                   const Results& results, Interrupt interrupt) {
    return batch::run_surface(engine, quantity, options, rows, results, interrupt);
}

namespace {

struct Build {
    EngineFactory factory;
    const Settings& settings;
    bool exercising;

    std::unique_ptr<Engine> operator()(const Setup& setup, bool few_options) const {
        Settings chosen = settings;
        chosen.few_options = few_options;
        return exercising ? kernels().exercising(factory, setup, chosen) : factory(setup, chosen);
    }
};

struct BookOfEngines final : OpenBook {
    BookOfEngines(const Blueprint& plan, Quantity quantity, const Results& results, Interrupt interrupt)
        : book(plan.engine, {plan.factory, plan.settings, plan.exercising}, plan.printed, quantity, results,
               interrupt) {}

    void add(const Options& options, const OwnInputs& inputs, std::ptrdiff_t first,
             std::ptrdiff_t step) override {
        book.add(options, inputs, first, step);
    }
    Report finish() override { return book.finish(); }

    Book<Build> book;
};

}  // namespace

std::unique_ptr<OpenBook> open_book(const Blueprint& plan, Quantity quantity, const Results& results,
                                    Interrupt interrupt) {
    return std::make_unique<BookOfEngines>(plan, quantity, results, interrupt);
}

}  // namespace charlier::bindings::CHARLIER_ISA
