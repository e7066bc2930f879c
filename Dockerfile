FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags="-s -w" -o /mqttguard ./cmd/mqttguard
RUN mkdir /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /mqttguard /usr/bin/mqttguard
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=65532:65532 /empty /var/lib/mqttguard
COPY --from=build --chown=65532:65532 /empty /etc/mqttguard/policies/owners
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
WORKDIR /etc/mqttguard
EXPOSE 1883 8080
ENTRYPOINT ["/usr/bin/mqttguard"]
CMD ["serve"]
