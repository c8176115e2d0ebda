# A mesh would take a port named grpc for plain HTTP/2.
- op: add
  path: /spec/ports/0/appProtocol
  value: tls
