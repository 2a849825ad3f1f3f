//! Deadlock detection. Its delay is process-wide, so each test has its own process.

mod cycles;
mod false_alarms;
mod graphs;
mod own_thread;
mod settings;
