//! The lab that shows what slmem's objects promise.
//!
//! | Module | Job |
//! |---|---|
//! | [`history`] | What processes invoked and saw, and the file formats for it |
//! | [`check`] | Whether one history is linearizable |
//! | [`program`] | What each process is to do: `update 1; flip \| scan` |
//! | [`explore`] | Whether every schedule of a program is strongly linearizable |
//! | [`game`] | The best adversary, computed and then played through the proxy |
//! | [`worker`] | Client processes, on this host or others |
//! | [`run`] | Workloads under faults, and experiments made of them |
//! | [`report`] | Any of these results as one web page |
//! | [`mod@bench`] | How fast a server is |
//! | [`text`] | Reading text files however they were saved |

pub mod bench;
pub mod check;
pub mod explore;
pub mod game;
pub mod history;
pub mod program;
pub mod report;
pub mod run;
pub mod text;
pub mod worker;
