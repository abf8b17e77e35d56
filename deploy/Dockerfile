# One static binary in an empty image. Build it from the repository's root.
ARG BUILDER=rust:1.95-bookworm
ARG RUNTIME=scratch

FROM ${BUILDER} AS build
ARG PROFILE=release
WORKDIR /src
COPY . .
# Naming the target keeps the flag from build scripts and macros, which cannot be static.
RUN target="$(rustc --print host-tuple)" \
 && RUSTFLAGS="-C target-feature=+crt-static -C strip=symbols" \
    cargo build --locked --profile "${PROFILE}" --target "${target}" --bin slmem \
 && cp target/"${target}"/*/slmem /slmem \
 && rm -rf target

FROM ${RUNTIME}
COPY --from=build /slmem /slmem
USER 65532:65532
# Every listener is on this port in its container, so one check serves them all.
ENV SLMEM_LISTEN=0.0.0.0:7411
HEALTHCHECK --interval=2s --timeout=4s --retries=30 CMD ["/slmem", "health"]
ENTRYPOINT ["/slmem"]
CMD ["--help"]
