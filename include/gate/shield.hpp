// Private: the async get of a shielded Once. Include <gate.hpp> rather than this.

#ifndef GATE_SHIELD_HPP
#define GATE_SHIELD_HPP

#include <memory>
#include <mutex>
#include <vector>

#include "promise.hpp"

namespace libgate::detail {

/// Gives one Request for a series of them, and passes its cancellation or timeout on to whichever
/// is under way.
///
/// A Request is only a C id, so that it stays trivially copyable. The one given here is a wait for
/// a property that nobody can write, which therefore ends only when it is stopped.
class RequestSeries {
 public:
  static Request open(const std::shared_ptr<RequestSeries> &series) {
    const Owner<gate_property_t, gate_property_free> constant(
        fetch<gate_property_t>(gate_property_new_int, "a shielded get", int64_t{0}));
    const auto on_stop = [series](gate_status status, uint64_t) { series->stop(status); };
    return series->outer_ = start_request<uint64_t>(on_stop, gate_property_wait_changed_async,
                                                    constant.get(), uint64_t{0});
  }

  void add(Request request) {
    std::unique_lock<std::mutex> lock(mutex_);
    const gate_status status = stopped_;
    if (status == GATE_OK) return requests_.push_back(request);
    lock.unlock();
    end(request, status);
  }

  /// Frees the outer request.
  void close() const noexcept { outer_.cancel(); }

 private:
  void stop(gate_status status) {
    std::unique_lock<std::mutex> lock(mutex_);
    stopped_ = status;
    const auto requests = std::move(requests_);
    lock.unlock();
    for (const Request &request : requests) end(request, status);
  }

  static void end(Request request, gate_status status) noexcept {
    status == GATE_TIMEOUT ? request.time_out() : request.cancel();
  }

  Request outer_;
  std::mutex mutex_;
  /// All so far: one that settles at once is added after the one that its callback starts.
  std::vector<Request> requests_;
  gate_status stopped_ = GATE_OK;
};

/// One call of get_async. If it is given a run it starts the factory, and then waits for that run
/// as any other caller would.
template <class T, class Factory, class Callback>
class ShieldedGet {
 public:
  ShieldedGet(Factory factory, Callback callback)
      : factory_(std::move(factory)), callback_(std::move(callback)) {}

  static Request start(gate_once_t once, Factory factory, Callback callback) {
    const auto get = std::make_shared<ShieldedGet>(std::move(factory), std::move(callback));
    const Request request = RequestSeries::open(get->series_);
    try {
      ask(get, gate_once_begin_async, once);
    } catch (...) {
      get->series_->close();
      throw;
    }
    return request;
  }

 private:
  using Shared = std::shared_ptr<ShieldedGet>;

  template <class Start, class Id>
  static void ask(const Shared &get, Start begin, Id id) {
    const auto on_begun = [get](gate_status status, gate_begun begun) {
      begun.run.id ? run_factory(get, Run(begun.run)) : get->finish(attempt([&] {
        check(status);
        return outcome_of<T>(begun);
      }));
    };
    get->series_->add(start_request<gate_begun>(on_begun, begin, id));
  }

  static void run_factory(const Shared &get, Run run) {
    const auto followed = attempt([&] { ask(get, gate_run_follow_async, run.id()); });
    if (!followed) {
      run.abort();
      return get->finish(Result<Lease<T>>(followed.error()));
    }
    // The caller hears of the result through the request above.
    Promise<T>::start(std::move(run), get->factory_, [](Result<Lease<T>>) {});
  }

  void finish(Result<Lease<T>> result) {
    series_->close();
    detail::call_to_completion(callback_, std::move(result));
  }

  Factory factory_;
  Callback callback_;
  const std::shared_ptr<RequestSeries> series_ = std::make_shared<RequestSeries>();
};

}  // namespace libgate::detail

#endif
