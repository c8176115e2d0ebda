# `make image` puts the static binary and the CA roots in build/image, then builds this.
FROM scratch
COPY build/image/ /
USER 65532:65532
# A container's loopback is out of everyone's reach.
ENV SLOTGATE_LISTEN=:50051 SLOTGATE_ADMIN_LISTEN=:8051
EXPOSE 50051 8051
ENTRYPOINT ["/slotgate"]
CMD ["serve"]
