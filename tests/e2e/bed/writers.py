"""Writers that never retry, and that check every read against what was acknowledged."""

import base64
import collections
import hashlib
import http.client
import itertools
import random
import re
import threading
import time
from urllib.parse import quote

from . import raw

KEYS = 6
ABSENT = None


class Failed(Exception):
    pass


class Writer:
    """It alone writes its keys, so it knows what each may hold. A key whose write failed is only read from then on."""

    def __init__(self, name, replicas, number, seed, has_tags):
        self.name, self.replicas, self.rng = name, replicas, random.Random(f"{seed}.{number}")
        self.fresh = (f"w{number}/{'é +%' if count % 3 == 0 else 'k'}{count}" for count in itertools.count())
        self.writable = [next(self.fresh) for _ in range(KEYS)]
        self.possible = collections.defaultdict(lambda: {ABSENT})
        self.etags, self.tags, self.failures, self.wrong, self.slowest, self.writes = {}, {}, [], [], 0, 0
        self.changes = [self.put] * 6 + [self.delete, self.delete_batch, self.copy, self.post_form]
        self.changes += [self.tag] * has_tags

    def send(self, method, key, query="", body=b"", headers=(), allowed=()):
        replica, began = self.rng.choice(self.replicas), time.monotonic()
        try:
            answer = replica.send(method, f"/{self.name}/{quote(key)}{query}", body, headers)
        except (OSError, http.client.HTTPException) as error:
            raise Failed(f"{method} {key}: {error!r}") from error
        # Garage reports a key that was already gone as an error within a batch's result.
        has_error = answer.body.count(b"<Error>") > answer.body.count(b"<Error><Code>NoSuchKey<") * (query == "?delete")
        self.slowest = max(self.slowest, time.monotonic() - began)
        if (answer.status >= 300 and answer.status not in allowed) or (answer.status < 300 and has_error):
            raise Failed(f"{method} {key}{query}: {answer.status} {answer.body[:300]}")
        return answer

    def change(self, keys, value, send):
        for key in keys:
            self.possible[key].add(value)
            self.etags.pop(key, None)
            self.tags.pop(key, None)
        try:
            etag = send()
        except Failed:
            self.retire(keys)
            raise
        for key in keys:
            self.possible[key], self.etags[key] = {value}, etag

    def retire(self, keys):
        self.writable = [next(self.fresh) if key in keys else key for key in self.writable]

    def put(self, key):
        value = self.rng.randbytes(self.rng.choice([0, 20, 300, 70_000]))
        self.change([key], value, lambda: self.send("PUT", key, body=value).headers["etag"])

    def delete(self, key):
        self.change([key], ABSENT, lambda: self.send("DELETE", key) and None)

    def delete_batch(self, key):
        keys = sorted({key, self.rng.choice(self.writable)})
        body = f"<Delete>{''.join(f'<Object><Key>{each}</Key></Object>' for each in keys)}</Delete>".encode()
        headers = [("content-md5", base64.b64encode(hashlib.md5(body).digest()).decode())]
        self.change(keys, ABSENT, lambda: self.send("POST", "", "?delete", body, headers) and None)

    def copy(self, key):
        source = self.rng.choice(self.writable)
        (value,) = self.possible[source]
        if source != key and value is not ABSENT and source not in self.tags:
            headers = [("x-amz-copy-source", f"/{self.name}/{quote(source)}")]
            self.change([key], value, lambda: self.send("PUT", key, headers=headers) and None)

    def post_form(self, key):
        value, replica = self.rng.randbytes(30), self.rng.choice(self.replicas)

        form = replica.client.generate_presigned_post(self.name, key)
        fields = [(name, text.encode()) for name, text in form["fields"].items()] + [("file", value)]
        parts = [
            f'--edge\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'.encode() + data for name, data in fields
        ]
        body, headers = (
            b"\r\n".join([*parts, b"--edge--\r\n"]),
            [("content-type", "multipart/form-data; boundary=edge")],
        )

        def post():
            try:
                status = raw.fetch(form["url"], "POST", body, headers).status
            except (OSError, http.client.HTTPException) as error:
                raise Failed(f"form {key}: {error!r}") from error
            if status >= 300:
                raise Failed(f"form {key}: {status}")

        self.change([key], value, post)

    def tag(self, key):
        if self.possible[key] != {ABSENT}:
            value = self.rng.randbytes(4).hex()
            body = f"<Tagging><TagSet><Tag><Key>t</Key><Value>{value}</Value></Tag></TagSet></Tagging>".encode()
            self.tags.pop(key, None)
            try:
                self.send("PUT", key, "?tagging", body)
            except Failed:
                self.retire([key])
                raise
            self.tags[key] = value

    def in_parts(self, key):
        value = self.rng.randbytes(50)

        def upload():
            begun = self.send("POST", key, "?uploads").body.decode()
            query = f"?uploadId={quote(re.search('<UploadId>(.*)</UploadId>', begun)[1], safe='')}"
            etag = self.send("PUT", key, f"{query}&partNumber=1", value).headers["etag"]
            part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
            self.send("POST", key, query, f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode())
            return f'"{hashlib.md5(hashlib.md5(value).digest()).hexdigest()}-1"'

        self.change([key], value, upload)

    def check(self, key):
        answer = self.send("GET", key, allowed=[404])
        value = ABSENT if answer.status == 404 else answer.body
        is_wrong = value not in self.possible[key] or (answer.status == 404 and b"NoSuchKey" not in answer.body)
        if is_wrong or self.etags.get(key) not in (None, answer.headers["etag"]):
            self.wrong.append(f"{key}: {answer.status} {answer.headers['etag']} {answer.body[:60]}")
        if key in self.tags and self.tags[key].encode() not in self.send("GET", key, "?tagging").body:
            self.wrong.append(f"{key} has lost its tag")

    def step(self):
        key = self.rng.choice(self.writable)
        (self.in_parts if self.rng.random() < 0.02 else self.rng.choice(self.changes))(key)
        self.writes += 1
        self.check(key)
        self.check(self.rng.choice(list(self.possible)))

    def run(self, stop, pause):
        while not stop.wait(pause):
            try:
                self.step()
            except Failed as failure:
                self.failures.append(str(failure))
                time.sleep(0.1)


class Writers:
    """They run while it is entered. Afterwards `confirm` compares a store's own bucket with their record."""

    def __init__(self, mover, count=4, seed=0, pause=0.03):
        has_tags, self.name = mover.old.has_tags and mover.new.has_tags, mover.name
        self.all = [Writer(mover.name, mover.replicas, number, seed, has_tags) for number in range(count)]
        self.pause = pause

    def __enter__(self):
        self.stop = threading.Event()
        self.threads = [threading.Thread(target=each.run, args=(self.stop, self.pause)) for each in self.all]
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_):
        has_crashed = not all(thread.is_alive() for thread in self.threads)
        self.stop.set()
        for thread in self.threads:
            thread.join()
        assert not has_crashed and [line for each in self.all for line in each.wrong] == []

    def writes(self):
        return sum(each.writes for each in self.all)

    def failures(self):
        return [line for each in self.all for line in each.failures]

    def confirm(self, store):
        pages = store.s3.get_paginator("list_objects_v2").paginate(Bucket=self.name, Prefix="w")
        listed = {each["Key"]: each["ETag"] for page in pages for each in page.get("Contents", [])}
        for writer in self.all:
            for key, possible in writer.possible.items():
                etag = listed.pop(key, None)
                assert (store.read(self.name, key) if etag else ABSENT) in possible, key
                assert writer.etags.get(key) in (None, etag), key
        assert listed == {}
