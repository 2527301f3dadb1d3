"""Consumers that are bound to a token."""

from tests.support.rig import code_of, refusal_of


def test_only_its_token_or_an_admin_acknowledges_for_a_bound_consumer(secured):
    admin, feeder, reader = map(secured.client, ("admin", "feeder", "reader"))
    for asset in "ABCD":
        admin.asset(asset)
    admin.RegisterConsumer(consumer_id="books", token_name="the-reader")

    def acknowledged(client, sequence):
        reply = client.AcknowledgeRecords(consumer_id="books", sequence=sequence)
        return reply.consumer.acknowledged_sequence, reply.consumer.token_name

    assert acknowledged(reader, 1) == (1, "the-reader")
    refusal = refusal_of(acknowledged, feeder, 2)
    assert (refusal.code, refusal.reason) == ("PERMISSION_DENIED", "CONSUMER_BOUND")
    assert acknowledged(reader, 0) == (1, "the-reader")
    assert acknowledged(admin, 2) == (2, "the-reader")

    assert code_of(reader.BindConsumer, consumer_id="books") == "PERMISSION_DENIED"
    admin.BindConsumer(consumer_id="books", token_name="")
    assert acknowledged(feeder, 3) == (3, "")


def test_the_command_line_binds_and_never_claims_a_binding_that_it_did_not_make(cli):
    def bound_to():
        return cli.json("consumer list")["consumers"][0]["token_name"]

    cli("consumer add books")
    assert "DUPLICATE_CONSUMER_ID" in cli.failing("consumer add books --bind-to ann")
    cli("consumer bind books ann")
    cli("consumer add books --bind-to ann")
    cli("consumer add books")
    assert bound_to() == "ann"

    assert "not the token itself" in cli.failing(f"consumer bind books posfee_{'x' * 43}")
    assert "CONSUMER_NOT_FOUND" in cli.failing("consumer bind nobody ann")
    cli("consumer unbind books")
    assert bound_to() == ""
