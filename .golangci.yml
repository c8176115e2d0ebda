version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports go down only, as docs/architecture.md draws them.
        resp:
          files: ["**/internal/resp/*.go", "!$test"]
          deny:
            - {pkg: github.com/slotgate/slotgate/internal/cluster, desc: resp is below cluster}
        cluster:
          files: ["**/internal/cluster/**.go", "!$test"]
          deny:
            - {pkg: github.com/slotgate/slotgate/internal/routing, desc: cluster is below routing}
        product:
          files: ["**/cmd/**.go", "**/client/**.go", "**/internal/**.go", "!**/internal/testutil/**", "!$test"]
          deny:
            - {pkg: github.com/slotgate/slotgate/internal/testutil, desc: only tests and the benchmark import test helpers}
        below-the-service:
          files: ["**/internal/resp/**.go", "**/internal/cluster/**.go", "**/internal/routing/**.go"]
          deny:
            - {pkg: github.com/slotgate/slotgate/internal/service, desc: routing is below service}
            - {pkg: github.com/slotgate/slotgate/api, desc: only the service knows the contract}
            - {pkg: google.golang.org/grpc, desc: only the service knows gRPC}
            - {pkg: google.golang.org/protobuf, desc: only the service knows protobuf}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
