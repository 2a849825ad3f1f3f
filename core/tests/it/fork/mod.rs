//! What a forked child may do with the objects that it inherits.

mod gate;
mod reset;
mod tools;
mod under_load;
