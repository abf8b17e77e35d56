//! Compiles the subset of etcd's protocol, with no need for protoc.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=etcd");
    let descriptors = protox::compile(["kv.proto"], ["etcd"])?;
    Ok(tonic_prost_build::configure().build_server(false).bytes(".").compile_fds(descriptors)?)
}
