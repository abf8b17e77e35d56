//! No way to search a command gives a result before its marks have been tested.

use serde_json::Value;
use slmem_explore::Explorer;
use slmem_explore::command::Command;
use slmem_explore::game::{Goal, Players};
use slmem_objects::Object;
use slmem_objects::catalog::Kind;

use crate::command::program;

/// Reads X again and again, and gives up after 12 tries. Its mark forgets the tries, which
/// a search alone does not notice.
fn forgetful() -> Command {
    let line = program(
        r#"*) n=0; while mark 0; [ $n -lt 12 ] || { ret 7; break; }; ask '{"read": "X"}'; do
                n=$((n + 1))
              done;;"#,
    );
    Command::start(&line, 1, &[]).unwrap()
}

#[test]
fn every_way_to_search_a_command_tests_its_marks() {
    let menus = "read".parse().unwrap();
    let kind = Some(Kind::Register);
    let assembled = forgetful();
    let hidden = forgetful().object();
    let main = Command::main(&Value::Null);
    let players = Players::new(1, async |memory| hidden.clone().execute(memory, &main).await);
    let errors = [
        Explorer::of_command(&forgetful(), kind).explore(&menus).err(),
        Explorer::of_command(&forgetful(), kind).explore_every_program(&menus).err(),
        Explorer::new(assembled.object(), assembled.model(kind)).explore(&menus).err(),
        players.maximize(Goal::moves()).err(),
    ];
    for error in errors {
        let error = error.expect("a verdict was given").to_string();
        assert!(error.contains("has a wrong mark"), "{error}");
    }
}
