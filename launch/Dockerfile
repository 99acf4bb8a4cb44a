# An image that holds nothing but ringopt. From the top of a clone:
#
#     docker build -f launch/Dockerfile -t ringopt .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /image/usr/bin/ringopt ./cmd/ringopt
RUN mkdir -m 1777 /image/tmp /image/work

FROM scratch
COPY --from=build /image/ /
ENV PATH=/usr/bin
USER 65534:65534
WORKDIR /work
ENTRYPOINT ["ringopt"]
