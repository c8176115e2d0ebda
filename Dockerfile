ARG GO_IMAGE=docker.io/library/golang:1.26
FROM --platform=$BUILDPLATFORM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=""
RUN CGO_ENABLED=0 GOARCH=${TARGETARCH} go build -trimpath -ldflags "-X main.version=${VERSION}" -o /slotgate ./cmd/server

FROM scratch
# The public roots of the Go image, and never those of the machine that builds this.
ARG CA_BUNDLE=/etc/ssl/certs/ca-certificates.crt
COPY --from=build ${CA_BUNDLE} /etc/ssl/certs/ca-certificates.crt
COPY --from=build /slotgate /slotgate
USER 65532:65532
# The default, loopback, cannot be reached from outside a container.
ENV SLOTGATE_LISTEN=:50051 SLOTGATE_ADMIN_LISTEN=:8051
EXPOSE 50051 8051
ENTRYPOINT ["/slotgate"]
CMD ["serve"]
