//! A client of whichever version of `slmem-client` it is built with. See `stages/released-clients`.
//!
//! `client URL SPACE OBJECT PROCESS PROCESSES` takes that seat over, and says `"seated"`. It
//! then runs the call on each line of its input, and answers with the result. All are JSON.

use slmem_client::Client;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, space, object, process, processes] = arguments.as_slice() else {
        return Err("usage: client URL SPACE OBJECT PROCESS PROCESSES".into());
    };
    let join = Client::connect(url).await?.join(space, processes.parse()?);
    let mut handle = join.process(process.parse()?).take_over(true).any(&object.parse()?).await?;
    println!("\"seated\"");
    for line in std::io::stdin().lines() {
        println!("{}", handle.call(&serde_json::from_str(&line?)?).await?);
    }
    Ok(())
}
