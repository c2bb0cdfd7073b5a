from sscp_cli.cli.main import main

main()
