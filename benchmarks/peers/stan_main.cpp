// Runs a compiled Stan program through Stan's own services, as CmdStan does. PyStan offers no dense metric.
//
//   stan DATA density POINTS OUT                  each point's log density, then the seconds a gradient takes
//   stan DATA diag|dense INIT OUT TUNE DRAWS ACCEPT SEED CHAIN SECONDS
//
// POINTS and OUT hold raw doubles.
#include <stan/callbacks/interrupt.hpp>
#include <stan/callbacks/stream_logger.hpp>
#include <stan/io/dump.hpp>
#include <stan/model/log_prob_grad.hpp>
#include <stan/model/model_base.hpp>
#include <stan/services/sample/hmc_nuts_dense_e_adapt.hpp>
#include <stan/services/sample/hmc_nuts_diag_e_adapt.hpp>

#include <chrono>
#include <fstream>
#include <iostream>

stan::model::model_base& new_model(stan::io::var_context&, unsigned int, std::ostream*);

static double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct OutOfTime {};

struct Deadline : stan::callbacks::interrupt {
  double end;
  void operator()() override {
    if (now() > end) throw OutOfTime();
  }
};

struct Rows : stan::callbacks::writer {
  std::ofstream file;
  using writer::operator();
  void operator()(const std::vector<double>& row) override {
    file.write(reinterpret_cast<const char*>(row.data()), row.size() * sizeof(double));
  }
};

static void density(stan::model::model_base& model, std::ifstream& points, Rows& out) {
  std::vector<double> point(model.num_params_r()), last, gradient;
  std::vector<int> none;
  while (points.read(reinterpret_cast<char*>(point.data()), point.size() * sizeof(double))) {
    last = point;
    out(std::vector<double>{stan::model::log_prob_grad<true, true>(model, last, none, gradient)});
  }
  double best = INFINITY;
  for (int round = 0; round < 5; round++) {
    double began = now();
    for (int call = 0; call < 100; call++) stan::model::log_prob_grad<true, true>(model, last, none, gradient);
    best = std::min(best, (now() - began) / 100);
  }
  out(std::vector<double>{best});
}

int main(int, char** argv) {
  std::ifstream data_file(argv[1]), input(argv[3], std::ios::binary);
  stan::io::dump data(data_file);
  stan::model::model_base& model = new_model(data, 1, &std::cerr);
  std::string job = argv[2];
  Rows out;
  out.file.open(argv[4], std::ios::binary);
  if (job == "density") {
    density(model, input, out);
    return 0;
  }
  stan::io::dump init(input);
  Deadline deadline;
  deadline.end = now() + std::stod(argv[10]);
  std::ostream quiet(nullptr);
  stan::callbacks::stream_logger logger(quiet, quiet, quiet, std::cerr, std::cerr);
  stan::callbacks::writer unused;
  int tune = std::stoi(argv[5]), draws = std::stoi(argv[6]), seed = std::stoi(argv[8]), chain = std::stoi(argv[9]);
  double accept = std::stod(argv[7]);
  namespace sample = stan::services::sample;
  try {
    // The other numbers are CmdStan's defaults.
    if (job == "dense")
      return sample::hmc_nuts_dense_e_adapt(model, init, seed, chain, 2, tune, draws, 1, true, 0, 1, 0, 10, accept,
                                            0.05, 0.75, 10, 75, 50, 25, deadline, logger, unused, out, unused);
    return sample::hmc_nuts_diag_e_adapt(model, init, seed, chain, 2, tune, draws, 1, true, 0, 1, 0, 10, accept, 0.05,
                                         0.75, 10, 75, 50, 25, deadline, logger, unused, out, unused);
  } catch (const OutOfTime&) {
    return 0;
  }
}
