# `make image` puts the static binary and the CA roots in build/image, then builds this.
FROM scratch
COPY build/image/ /
USER 65532:65532
# The default, loopback, cannot be reached from outside a container.
ENV SLOTGATE_LISTEN=:50051 SLOTGATE_ADMIN_LISTEN=:8051
EXPOSE 50051 8051
ENTRYPOINT ["/slotgate"]
CMD ["serve"]
