//! Handles: checked ids of the objects in one table.
//!
//! The table is locked only long enough to clone an `Arc`, so no call waits for another's work.

#![allow(non_camel_case_types)] // These are the header's names.

use std::sync::{Arc, Mutex, PoisonError, RwLock};

use ffi_support::handle_map::{Handle, HandleError, HandleMap, MAX_CAPACITY};
use tomostep_base::parallel::lock;
use tomostep_base::{Result, ensure, finding};

use super::call::{Failure, Outcome, status_code};
use super::slots::{DataSlot, SessionSlot, Source};
use super::status::TOMOSTEP_ERROR_HANDLE;
use crate::{Geometry, Session, Status};

/// The map panics when it is all but full.
const MOST_HANDLES: usize = MAX_CAPACITY - 2;

/// `None` while there is no handle, so that a host that has destroyed them all leaks nothing.
static TABLE: RwLock<Option<HandleMap<Object>>> = RwLock::new(None);

#[derive(Clone)]
enum Object {
    Geometry(Arc<Mutex<Geometry>>),
    Data(Arc<DataSlot>),
    Session(Arc<SessionSlot>),
}

impl Object {
    fn kind(&self) -> &'static str {
        match self {
            Self::Geometry(_) => "geometry",
            Self::Data(_) => "data",
            Self::Session(_) => "session",
        }
    }
}

macro_rules! handle {
    ($name:ident, $variant:ident, $kind:literal, $slot:ty) => {
        /// To C a pointer, but one that is never dereferenced.
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub(super) struct $name(u64);

        impl $name {
            pub fn new(slot: $slot) -> Result<Self> {
                insert(Object::$variant(Arc::new(slot))).map(Self)
            }

            pub fn slot(self) -> Outcome<Arc<$slot>> {
                match find(self.0).map_err(|cause| refusal($kind, cause))? {
                    Object::$variant(slot) => Ok(slot),
                    other => Err(bad_handle($kind, &format!("is a {} handle", other.kind()))),
                }
            }

            pub fn remove(self) -> Outcome {
                // Held until the table is unlocked, since dropping an object can take long.
                let _slot = self.slot()?;
                remove(self.0).map_err(|cause| refusal($kind, cause))
            }
        }
    };
}

handle!(tomostep_geometry, Geometry, "geometry", Mutex<Geometry>);
handle!(tomostep_data, Data, "data", DataSlot);
handle!(tomostep_session, Session, "session", SessionSlot);

impl tomostep_geometry {
    pub fn with<T>(self, work: impl FnOnce(&mut Geometry) -> Result<T>) -> Outcome<T> {
        Ok(work(&mut lock(&*self.slot()?))?)
    }
}

impl tomostep_data {
    pub fn with<T>(self, work: impl FnOnce(&mut Source) -> Result<T>) -> Outcome<T> {
        Ok(work(lock(&self.slot()?.source).as_mut().ok_or_else(|| destroyed("data"))?)?)
    }
}

impl tomostep_session {
    pub fn with<T>(self, work: impl FnOnce(&mut Session) -> Result<T>) -> Outcome<T> {
        Ok(work(self.slot()?.hold()?.as_mut().ok_or_else(|| destroyed("session"))?)?)
    }

    /// Does work that may leave the session prepared, and gives its status.
    pub fn prepare_by(self, work: impl FnOnce(&mut Session) -> Result<Status>) -> Outcome<i32> {
        let slot = self.slot()?;
        self.with(|session| work(session).inspect(|_| slot.note_if_prepared(session)))
            .map(status_code)
    }
}

const _: () = assert!(size_of::<*const u8>() == size_of::<u64>(), "handles need a 64-bit host");

/// The failure of a call whose object another thread has just destroyed.
fn destroyed(kind: &str) -> Failure {
    refusal(kind, HandleError::StaleVersion)
}

fn insert(object: Object) -> Result<u64> {
    let mut table = TABLE.write().unwrap_or_else(PoisonError::into_inner);
    let table = table.get_or_insert_default();
    ensure!(table.len() < MOST_HANDLES, Memory, "{MOST_HANDLES} handles are alive; destroy some");
    Ok(table.insert(object).into_u64())
}

fn find(id: u64) -> std::result::Result<Object, HandleError> {
    let handle = Handle::from_u64(id)?;
    let table = TABLE.read().unwrap_or_else(PoisonError::into_inner);
    table.as_ref().ok_or(HandleError::StaleVersion)?.get(handle).cloned()
}

fn remove(id: u64) -> std::result::Result<(), HandleError> {
    let mut table = TABLE.write().unwrap_or_else(PoisonError::into_inner);
    table.as_mut().ok_or(HandleError::StaleVersion)?.delete(Handle::from_u64(id)?)?;
    table.take_if(|table| table.is_empty());
    Ok(())
}

fn refusal(kind: &str, cause: HandleError) -> Failure {
    match cause {
        HandleError::NullHandle => bad_handle(kind, "is null"),
        HandleError::StaleVersion | HandleError::WrongMap => bad_handle(kind, "has been destroyed"),
        _ => bad_handle(kind, "is not one that this library made"),
    }
}

fn bad_handle(kind: &str, problem: &str) -> Failure {
    Failure {
        status: TOMOSTEP_ERROR_HANDLE,
        finding: finding!(Other, "the {kind} handle {problem}"),
    }
}
