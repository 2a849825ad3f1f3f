//! Handles and leases.

mod churn;
mod lifecycle;
mod stderr;
