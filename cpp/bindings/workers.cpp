#include "workers.hpp"

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>
#include <future>
#include <vector>

namespace charlier::bindings {

namespace py = pybind11;

namespace {

using Clock = std::chrono::steady_clock;

// Looking for a signal takes the GIL, so it is done no more often than a person would notice.
constexpr std::chrono::milliseconds signal_interval{50};

struct Watch {
    std::atomic<bool> stop = false;
    bool signalled = false;
    Clock::time_point next = Clock::now() + signal_interval;

    static bool from_worker(void* context) { return static_cast<Watch*>(context)->stop; }

    static bool from_caller(void* context) {
        Watch& watch = *static_cast<Watch*>(context);
        if (!watch.stop && Clock::now() >= watch.next) {
            const py::gil_scoped_acquire gil;
            if (PyErr_CheckSignals() != 0) watch.stop = watch.signalled = true;
            watch.next = Clock::now() + signal_interval;
        }
        return watch.stop;
    }
};

}  // namespace

void run_parts(std::size_t size, std::size_t parts, const Work& work) {
    Watch watch;
    {
        const py::gil_scoped_release released;
        const auto run = [&](std::size_t part, Interrupt interrupt) {
            try {
                work(part, size * part / parts, size * (part + 1) / parts, interrupt);
            } catch (...) {
                watch.stop = true;
                throw;
            }
        };
        std::vector<std::future<void>> others;
        for (std::size_t part = 1; part < parts; ++part) {
            others.push_back(
                std::async(std::launch::async, run, part, Interrupt{Watch::from_worker, &watch}));
        }
        run(0, {Watch::from_caller, &watch});
        for (std::future<void>& other : others) {
            while (other.wait_for(signal_interval) != std::future_status::ready) Watch::from_caller(&watch);
            if (!watch.signalled) other.get();
        }
    }
    if (watch.signalled) throw py::error_already_set();
}

}  // namespace charlier::bindings
