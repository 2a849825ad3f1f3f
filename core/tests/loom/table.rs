//! loom models of the handle table.

use crate::support::*;
use gate_core::ErrorKind;
use gate_core::host::{Kind, Table};
use std::sync::Arc;

const THING: Kind = Kind::new(1, "thing");

#[test]
fn table_get_against_remove_and_reinsertion() {
    model(4, || {
        let (table, drops) = (Arc::new(Table::new(THING)), Counter::default());
        let old = table.insert(("old", Probe::new(&drops))).unwrap();
        let user = spawn_with_clone(&table, move |table| match table.get(old) {
            Ok(value) => {
                assert_eq!(value.0, "old");
                value.1.read();
            }
            Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidHandle),
        });
        table.remove(old).unwrap();
        let new = (table.insert(("new", Probe::new(&Counter::default())))).unwrap();
        user.join().unwrap();
        assert_eq!((drops.get(), table.get(new).unwrap().0), (1, "new"));
        assert!(table.get(old).is_err());
    });
}

#[test]
fn table_notes_against_remove_and_reinsertion() {
    model(4, || {
        let table = Arc::new(Table::<(), 2>::new(THING));
        let old = table.insert_with_notes((), [1, 2]).unwrap();
        let reader = spawn_with_clone(&table, move |table| table.notes(old));
        table.remove(old).unwrap();
        let new = table.insert_with_notes((), [3, 4]).unwrap();
        assert!(matches!(reader.join().unwrap(), None | Some([1, 2])));
        assert_eq!((table.notes(old), table.notes(new)), (None, Some([3, 4])));
    });
}

#[test]
fn table_two_removes_against_a_use() {
    model(4, || {
        let (table, drops) = (Arc::new(Table::new(THING)), Counter::default());
        let id = table.insert(Probe::new(&drops)).unwrap();
        let user = spawn_with_clone(&table, move |table| table.get(id).map(|it| it.read()));
        let rival = spawn_with_clone(&table, move |table| table.remove(id).is_ok());
        assert_ne!(table.remove(id).is_ok(), rival.join().unwrap());
        user.join().unwrap().ok();
        assert_eq!(drops.get(), 1);
    });
}
