//! What a frame is doing, read from its bytecode.
//!
//! Opcodes are matched by name. One that a later Python renames reads as an ordinary call, which is
//! slower and never less safe.

use super::frame::{Frame, FrameId};
use crate::Object;
use gate_core::host::Lock;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// Entering a `with` or `async with` statement.
    With,
    /// Asking for the next item of a `for` loop.
    For,
    AsyncFor,
    /// A call such as `function(*arguments)`.
    StarCall,
    Other,
}

#[derive(Clone, Copy)]
pub struct Instruction {
    pub action: Action,
    /// The same for each run of one call, however the interpreter has specialized it.
    pub index: usize,
}

impl Instruction {
    pub fn offset(self) -> usize {
        self.index * 2
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A plain function, a coroutine or a module.
    Function,
    Generator,
    AsyncGenerator,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Opcode {
    Is(Action),
    /// Data of the instruction before it.
    Cache,
    /// Part of awaiting what an earlier instruction gave.
    Await,
    /// The first half of a call, in 3.11.
    Precall,
    Call,
    /// From 3.14, a `with` statement is this and a call.
    LoadSpecial,
}

struct Tables {
    opcodes: Vec<Opcode>,
    co_code: Py<PyString>,
    co_flags: Py<PyString>,
}

static TABLES: OnceLock<Tables> = OnceLock::new();

pub fn prepare(py: Python<'_>) -> PyResult<()> {
    let names: Vec<String> = py.import("opcode")?.getattr("opname")?.extract()?;
    let opcodes = names.iter().map(|name| match &**name {
        "SETUP_WITH" | "BEFORE_WITH" | "BEFORE_ASYNC_WITH" => Opcode::Is(Action::With),
        "FOR_ITER" => Opcode::Is(Action::For),
        "GET_ANEXT" => Opcode::Is(Action::AsyncFor),
        "CALL_FUNCTION_EX" => Opcode::Is(Action::StarCall),
        "CACHE" => Opcode::Cache,
        "GET_AWAITABLE" | "LOAD_CONST" | "EXTENDED_ARG" | "SEND" | "YIELD_FROM" | "YIELD_VALUE" => {
            Opcode::Await
        }
        "PRECALL" => Opcode::Precall,
        "CALL" => Opcode::Call,
        "LOAD_SPECIAL" => Opcode::LoadSpecial,
        _ => Opcode::Is(Action::Other),
    });
    let _ = TABLES.set(Tables {
        opcodes: opcodes.collect(),
        co_code: PyString::intern(py, "co_code").unbind(),
        co_flags: PyString::intern(py, "co_flags").unbind(),
    });
    Ok(())
}

fn tables() -> &'static Tables {
    TABLES.get().expect("the module has been imported")
}

/// Where a frame is, and what follows from that alone.
#[derive(Clone, Copy)]
pub struct FrameState {
    pub kind: Kind,
    pub instruction: Instruction,
    /// It is in an `__enter__` or `enter_context`.
    pub is_entering: bool,
    /// Its function refers to `__enter__`.
    pub names_enter: bool,
}

/// Recently seen frame states, each with its code and offset.
static FRAME_STATES: Lock<[Option<(Object, usize, FrameState)>; CACHE_SIZE]> =
    Lock::new([const { None }; CACHE_SIZE]);

pub fn frame_state(frame: Frame<'_>) -> PyResult<FrameState> {
    let (code, offset) = (frame.code(), frame.offset()?);
    let index = cache_index(((code.as_ptr().addr() as u64) << 16) ^ offset as u64);
    if let Some((known, at, frame_state)) = &FRAME_STATES.lock()[index]
        && code.is(known)
        && *at == offset
    {
        return Ok(*frame_state);
    }
    let name: String = code.getattr("co_name")?.extract()?;
    let frame_state = FrameState {
        kind: read_kind(frame)?,
        instruction: read_instruction(frame)?,
        is_entering: matches!(&*name, "__enter__" | "enter_context"),
        names_enter: code.getattr("co_names")?.contains("__enter__")?,
    };
    let evicted =
        FRAME_STATES.lock()[index].replace((code.to_owned().unbind(), offset, frame_state));
    drop(evicted);
    Ok(frame_state)
}

pub fn instruction(frame: Frame<'_>) -> PyResult<Instruction> {
    Ok(frame_state(frame)?.instruction)
}

pub fn kind(frame: Frame<'_>) -> PyResult<Kind> {
    Ok(frame_state(frame)?.kind)
}

fn read_instruction(frame: Frame<'_>) -> PyResult<Instruction> {
    let tables = tables();
    let bytecode = frame.code().getattr(&tables.co_code)?;
    let bytes = bytecode.cast::<PyBytes>()?.as_bytes();
    let opcodes = bytes.iter().step_by(2).take(frame.offset()? / 2 + 1);
    let mut backwards = (opcodes
        .map(|&it| tables.opcodes[usize::from(it)])
        .enumerate()
        .rev())
    .filter(|&(_, opcode)| opcode != Opcode::Cache)
    .skip_while(|&(_, opcode)| opcode == Opcode::Await);
    let (index, action) = match (backwards.next(), backwards.next()) {
        (Some((index, Opcode::Is(action))), _) => (index, action),
        (Some((index, Opcode::Call)), Some((_, Opcode::LoadSpecial))) => (index, Action::With),
        (Some((_, Opcode::Call)), Some((index, Opcode::Precall))) | (Some((index, _)), _) => {
            (index, Action::Other)
        }
        (None, _) => (0, Action::Other),
    };
    Ok(Instruction { action, index })
}

fn read_kind(frame: Frame<'_>) -> PyResult<Kind> {
    const CO_GENERATOR: u32 = 0x20;
    const CO_ASYNC_GENERATOR: u32 = 0x200;
    let flags: u32 = frame.code().getattr(&tables().co_flags)?.extract()?;
    Ok(match flags & (CO_GENERATOR | CO_ASYNC_GENERATOR) {
        0 => Kind::Function,
        CO_GENERATOR => Kind::Generator,
        _ => Kind::AsyncGenerator,
    })
}

const CACHE_BITS: u32 = 9;
const CACHE_SIZE: usize = 1 << CACHE_BITS;

/// Recently seen `with` statements, each as its code's address and its offset.
static STATEMENTS: [AtomicU64; CACHE_SIZE] = [const { AtomicU64::new(0) }; CACHE_SIZE];

/// Keeps the code objects of `STATEMENTS` alive, so that their addresses are not reused.
static CACHED_CODE: Lock<[Option<Object>; CACHE_SIZE]> = Lock::new([const { None }; CACHE_SIZE]);

/// The calling function, if it is no generator and a `with` statement of its own called us.
#[inline(always)]
pub fn calling_statement(py: Python<'_>) -> PyResult<Option<FrameId>> {
    let Some(frame) = Frame::current(py) else {
        return Ok(None);
    };
    let (frame_id, offset) = (frame.frame_id(), frame.offset()? as u64);
    let address = frame_id.code as u64;
    let key = (address >> 48 == 0 && offset >> 16 == 0).then_some(address << 16 | offset);
    let is_cached = key.is_some_and(|key| STATEMENTS[cache_index(key)].load(Relaxed) == key);
    Ok((is_cached || read_statement(frame, key)?).then_some(frame_id))
}

#[inline]
fn cache_index(key: u64) -> usize {
    (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - CACHE_BITS)) as usize
}

#[inline(never)]
fn read_statement(frame: Frame<'_>, key: Option<u64>) -> PyResult<bool> {
    let frame_state = frame_state(frame)?;
    if frame_state.kind != Kind::Function || frame_state.instruction.action != Action::With {
        return Ok(false);
    }
    if let Some(key) = key {
        let mut cached = CACHED_CODE.lock();
        STATEMENTS[cache_index(key)].store(key, Relaxed);
        let evicted = cached[cache_index(key)].replace(frame.code().to_owned().unbind());
        drop(cached);
        drop(evicted);
    }
    Ok(true)
}
