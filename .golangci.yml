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
        below-the-service:
          files:
            - "**/internal/resp/*.go"
            - "**/internal/cluster/*.go"
            - "**/internal/routing/*.go"
            - "**/internal/nearcache/*.go"
          deny:
            - pkg: google.golang.org/grpc
              desc: no package below internal/service knows gRPC
            - pkg: google.golang.org/protobuf
              desc: no package below internal/service knows protobuf
            - pkg: github.com/slotgate/slotgate/api
              desc: no package below internal/service knows the contract
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
