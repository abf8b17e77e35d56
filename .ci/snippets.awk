# Turns a page of the manual into Rust, line for line, so that an error names the page's line.
#
# The page's `rust` blocks become the body of one function, each in a scope within the one
# before. Code that readers need not see stands between the lines `<!-- rust` and `-->`.

BEGIN {
    printf "use slmem_client::Client; "
    printf "async fn page(client: Client) -> Result<(), Box<dyn std::error::Error>> { "
}

in_code && /^ *(```|-->) *$/ { in_code = 0; print ";"; next }
in_code                      { print; next }
/^ *(```|<!-- )rust/         { in_code = 1; scopes++; print "{"; next }
                             { print "" }

END {
    while (scopes-- > 0) printf "}"
    print " Ok(()) }"
}
