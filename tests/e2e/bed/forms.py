"""Sending POST forms that boto3 has signed."""

from . import raw

KIND = {"content-type": "multipart/form-data; boundary=frontier"}


def part(name, more=""):
    return f'--frontier\r\nContent-Disposition: form-data; name="{name}"{more}\r\n\r\n'.encode()


def encode(fields, data, filename="f.txt", after=b""):
    before = b"".join(part(name) + value.encode() + b"\r\n" for name, value in fields)
    return before + part("file", f'; filename="{filename}"') + data + b"\r\n" + after + b"--frontier--\r\n"


def post(form, data=b"data", changes=(), **options):
    fields = [(name, value) for name, value in (form["fields"] | dict(changes)).items() if value is not None]
    return raw.fetch(form["url"], "POST", encode(fields, data, **options), KIND)
