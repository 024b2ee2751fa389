# One image with the three programs and nothing else. compose.yaml runs a DHT from it.
FROM docker.io/library/golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN make build BIN=/out/bin VERSION="$VERSION" && mkdir -p /out/root/data /out/root/tmp

FROM scratch
COPY --from=build /out/bin/ /usr/local/bin/
# A new volume takes its owner from the folder that it covers.
COPY --from=build --chown=65532:65532 /out/root/ /
USER 65532:65532
ENV PATH=/usr/local/bin RINGDHT_TRACE=off
# A server answers at RINGDHT_SERVER, which is this container's own by default. One without a
# majority answers too, for a restart would not help it.
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s CMD ["dhtctl", "--timeout", "5s", "status"]
CMD ["dhtctl", "--help"]
