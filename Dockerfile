# BUILDER is any image with the Go toolchain on its path.
ARG BUILDER=golang:1.26
FROM ${BUILDER} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
ENV CGO_ENABLED=0
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/out/hllmesh", "./cmd/hllmesh"]
WORKDIR /empty

FROM scratch
COPY --from=build /out/hllmesh /hllmesh
# A new volume takes its owner from the folder that it covers.
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /secrets
USER 65532:65532
ENV PATH=/ HLLMESH_DATA=/data HLLMESH_BIND=0.0.0.0
EXPOSE 7400 7401 7401/udp 7402 7403
HEALTHCHECK --interval=5s --timeout=5s --start-period=1m CMD ["hllmesh", "ready"]
ENTRYPOINT ["hllmesh"]
CMD ["serve"]
