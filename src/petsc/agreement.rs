//! Agreeing on a failure: the error of one rank travels to all the others.

use super::{Comm, Packet};
use crate::error::{Error, Failure, Result};

/// The first byte of an error's packet, which says what kind of [`Error`] follows.
mod tag {
    pub const PETSC: u8 = 0;
    pub const INPUT: u8 = 1;
    pub const MEMORY: u8 = 2;
    pub const NUMERICAL: u8 = 3;
    pub const INTERNAL: u8 = 4;
    pub const INNER_BREAKDOWN: u8 = 5;
}

/// Stands for the row of a numerical failure that names none.
const NO_ROW: usize = usize::MAX;

impl Comm {
    /// Runs work that makes no collective call. If it fails on any rank, every rank gets the error of the lowest such
    /// rank. Collective.
    pub fn together<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = Error::catching(work);
        let own_error = result.as_ref().err().map(encode);
        match self.first(own_error)? {
            Some(mut packet) => Err(decode(&mut packet)),
            None => result,
        }
    }
}

/// The error's tag, followed by its fields.
fn encode(error: &Error) -> Packet {
    let mut packet = Packet::default();
    match error {
        Error::Petsc(code) => packet.put_one(tag::PETSC).put_one(*code),
        Error::Input(message) => packet.put_one(tag::INPUT).put(message.as_bytes()),
        Error::Memory(message) => packet.put_one(tag::MEMORY).put(message.as_bytes()),
        Error::Numerical { message, row } => {
            packet.put_one(tag::NUMERICAL).put(message.as_bytes()).put_one(row.unwrap_or(NO_ROW))
        }
        Error::Internal(message) => packet.put_one(tag::INTERNAL).put(message.as_bytes()),
        Error::InnerBreakdown(failure, row) => {
            packet.put_one(tag::INNER_BREAKDOWN).put_one(*failure as u8).put_one(*row)
        }
    };
    packet
}

/// The converse of [`encode`].
fn decode(packet: &mut Packet) -> Error {
    match packet.take_one::<u8>() {
        tag::PETSC => Error::Petsc(packet.take_one()),
        tag::INPUT => Error::Input(take_message(packet)),
        tag::MEMORY => Error::Memory(take_message(packet)),
        tag::NUMERICAL => {
            let message = take_message(packet);
            let row: usize = packet.take_one();
            Error::Numerical { message, row: (row != NO_ROW).then_some(row) }
        }
        tag::INTERNAL => Error::Internal(take_message(packet)),
        tag::INNER_BREAKDOWN => {
            let number: u8 = packet.take_one();
            Failure::ALL[number as usize].at(packet.take_one())
        }
        other => Error::Internal(format!("an error with the unknown tag {other}")),
    }
}

fn take_message(packet: &mut Packet) -> String {
    String::from_utf8_lossy(&packet.take()).into_owned()
}
