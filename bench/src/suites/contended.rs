//! Throughput and worst wait when two groups of limit 3 fight over one gate.

use crate::measure::median;
use crate::peers::Recipe;
use crate::row::Table;
use gate_core::{Gate, GateOptions, GroupOptions};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

const LIMIT: u32 = 3;
const RUN: Duration = Duration::from_secs(1);
const WORK: Duration = Duration::from_nanos(200);
const OURS: &str = "libgate";

pub const PATIENCE_THROUGHPUT: &str = "Patience, 8 threads, 200 ns of work: throughput";
pub const PATIENCE_WAIT: &str = "Patience, 8 threads, 200 ns of work: worst wait";

#[derive(Clone, Copy)]
enum Rival {
    Gate(Duration),
    Recipe,
}

const DEFAULT_GATE: Rival = Rival::Gate(GateOptions::DEFAULT_PATIENCE);

struct Load {
    /// The group of each thread.
    threads: Vec<usize>,
    /// Given the time of entry, does the work and gives the time it ended.
    hold: fn(Instant) -> Instant,
}

struct Figures {
    per_second: f64,
    /// In milliseconds, for each group.
    worst_wait: [f64; 2],
    worst_wait_of_all: f64,
}

impl Load {
    fn short_holds(threads: usize) -> Self {
        Self {
            threads: (0..threads).map(|thread| thread % 2).collect(),
            hold: |entered| loop {
                let now = Instant::now();
                if now - entered >= WORK {
                    return now;
                }
            },
        }
    }

    fn run(&self, rival: Rival) -> Figures {
        let visit = || {
            let entered = Instant::now();
            (entered, (self.hold)(entered))
        };
        match rival {
            Rival::Recipe => {
                let recipe = Recipe::new(LIMIT);
                self.drive(|group| recipe.inside(group, visit))
            }
            Rival::Gate(patience) => {
                let gate = Gate::with_options(GateOptions::new().patience(patience)).unwrap();
                let options = GroupOptions::new().limit(LIMIT as usize);
                let groups = ["a", "b"].map(|name| gate.group_with(name, options).unwrap());
                self.drive(|group| {
                    let _inside = groups[group].enter().unwrap();
                    visit()
                })
            }
        }
    }

    /// A wait runs from the end of one hold to the start of the next, so it costs no extra clock read.
    fn drive(&self, visit: impl Fn(usize) -> (Instant, Instant) + Sync) -> Figures {
        let barrier = Barrier::new(self.threads.len());
        let start = std::sync::OnceLock::new();
        let work = |group| {
            barrier.wait();
            let end = *start.get_or_init(Instant::now) + RUN;
            let (mut visits, mut worst, mut asked) = (0_u64, Duration::ZERO, Instant::now());
            while asked < end {
                let (entered, left) = visit(group);
                worst = worst.max(entered - asked);
                visits += u64::from(left < end);
                asked = left;
            }
            (visits, worst)
        };
        let (mut visits, mut worst_wait) = (0, [0.0_f64; 2]);
        thread::scope(|scope| {
            let spawn = |&group| (group, scope.spawn(move || work(group)));
            for (group, thread) in self.threads.iter().map(spawn).collect::<Vec<_>>() {
                let (its_visits, its_worst) = thread.join().unwrap();
                visits += its_visits;
                worst_wait[group] = worst_wait[group].max(its_worst.as_secs_f64() * 1e3);
            }
        });
        Figures {
            per_second: visits as f64 / RUN.as_secs_f64(),
            worst_wait,
            worst_wait_of_all: worst_wait[0].max(worst_wait[1]),
        }
    }

    /// The medians of interleaved runs.
    fn compare<const N: usize>(&self, rounds: usize, rivals: [Rival; N]) -> [Figures; N] {
        let rounds: Vec<_> = (0..rounds)
            .map(|_| rivals.map(|rival| self.run(rival)))
            .collect();
        std::array::from_fn(|rival| {
            let of = |figure: fn(&Figures) -> f64| {
                median(rounds.iter().map(|round| figure(&round[rival])).collect())
            };
            Figures {
                per_second: of(|run| run.per_second),
                worst_wait: [of(|run| run.worst_wait[0]), of(|run| run.worst_wait[1])],
                worst_wait_of_all: of(|run| run.worst_wait_of_all),
            }
        })
    }
}

pub fn short_holds() {
    let throughput = Table("2 groups of limit 3, 200 ns of work: throughput", "M/s");
    let waits = Table(
        "2 groups of limit 3, 200 ns of work: worst wait in 1 s",
        "ms",
    );
    for (threads, longest) in [(2, None), (8, Some(30.0)), (64, Some(120.0))] {
        let [gate, recipe] = Load::short_holds(threads).compare(5, [DEFAULT_GATE, Rival::Recipe]);
        let [ours, theirs] = &[OURS, Recipe::NAME].map(|name| format!("{name}, {threads} threads"));
        throughput
            .row(ours, gate.per_second / 1e6)
            .beside(theirs)
            .at_least(1.3)
            .print();
        throughput.row(theirs, recipe.per_second / 1e6).print();
        waits
            .row(ours, gate.worst_wait_of_all)
            .at_most(longest)
            .print();
        if threads == 8 {
            let against = waits.row(
                &format!("{ours}, beside the recipe"),
                gate.worst_wait_of_all,
            );
            against.beside(theirs).at_most(0.1).print();
        }
        waits.row(theirs, recipe.worst_wait_of_all).print();
    }
}

pub fn minority() {
    let load = Load {
        threads: [vec![0; 8], vec![1]].concat(),
        hold: |_| {
            thread::sleep(Duration::from_millis(1));
            Instant::now()
        },
    };
    let [gate, recipe] = load.compare(3, [DEFAULT_GATE, Rival::Recipe]);
    let table = Table(
        "8 threads of A and one of B, holding 1 ms: throughput",
        "/s",
    );
    table
        .row(OURS, gate.per_second)
        .beside(Recipe::NAME)
        .at_least(0.85)
        .print();
    table.row(Recipe::NAME, recipe.per_second).print();
    let table = Table(
        "8 threads of A and one of B, holding 1 ms: B's worst wait",
        "ms",
    );
    table.row(OURS, gate.worst_wait[1]).at_most(15.0).print();
    table.row(Recipe::NAME, recipe.worst_wait[1]).print();
}

pub fn patience() {
    let patience = |micros| Rival::Gate(Duration::from_micros(micros));
    let rivals = [
        patience(0),
        patience(100),
        patience(1_000),
        patience(10_000),
        patience(50_000),
        Rival::Recipe,
    ];
    for (rival, figures) in rivals.iter().zip(Load::short_holds(8).compare(3, rivals)) {
        let name = match rival {
            Rival::Gate(patience) => format!("{} ms", patience.as_secs_f64() * 1e3),
            Rival::Recipe => Recipe::NAME.to_owned(),
        };
        Table(PATIENCE_THROUGHPUT, "M/s")
            .row(&name, figures.per_second / 1e6)
            .print();
        Table(PATIENCE_WAIT, "ms")
            .row(&name, figures.worst_wait_of_all)
            .print();
    }
}
